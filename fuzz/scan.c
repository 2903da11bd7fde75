/* The scanner alone under libFuzzer, which is hundreds of times faster than through Python: see fuzz/native.
 *
 * An input is an octet each for the walk, the tables' rules and the scanner's room, and then the data. This
 * stands in for Python: it admits the table or the flow before which the scanner stopped, and then skips. */
#include <assert.h>
#include <stdlib.h>

#include "scanner.h"

enum { BGP, BMP, MRT_UPDATES, MRT_DUMP, PCAP, PCAPNG, WALKS };

static int walk(struct scan *scan, int kind, const uint8_t *data, size_t size)
{
    switch (kind) {
    case BGP: return scan_bgp(scan, data, size, 0);
    case BMP: return scan_bmp(scan, data, size, 0, 1);
    case MRT_UPDATES: return scan_mrt(scan, data, size, 0, SCAN_MRT_UPDATES);
    case MRT_DUMP: return scan_mrt(scan, data, size, 0, SCAN_MRT_DUMP);
    case PCAP: return scan_pcap(scan, data, size, 0, 16);
    default: return scan_pcapng(scan, data, size, 0);
    }
}

/* Whatever could name a table or a flow in a message that starts here. */
static void admit(struct scan *scan, int kind, struct span rest, uint32_t rules)
{
    uint8_t header[45];
    scan_table(scan, 0, NULL, 0, rules, 0, 0);
    for (uint8_t peer = 0; kind == MRT_DUMP && peer < 4; peer++)
        scan_table(scan, 0, (uint8_t[]){0, peer}, 2, rules, peer, 0);
    if (kind == BMP && rest.size >= 40)
        scan_table(scan, 0, rest.at + 6, 34, rules, rest.at[7], 0);
    for (size_t ends = 16; kind == MRT_UPDATES && ends <= 44 && rest.size >= 16 + ends; ends += 4) {
        header[0] = rest.at[7];
        memcpy(header + 1, rest.at + (rest.at[5] == 17 ? 16 : 12), ends);
        scan_table(scan, 0, header, 1 + ends, rules, rest.at[7], 0);
    }
    for (size_t ip = 16; kind >= PCAP && ip <= 52 && rest.size >= ip + 130; ip += 2) {
        bool is_ipv6 = rest.at[ip] >> 4 == 6;
        const uint8_t *flow = rest.at + ip + (is_ipv6 ? 8 : 12);
        size_t size = is_ipv6 ? 36 : 12;
        if (rest.at[ip] != 0x45 && !is_ipv6)
            continue;
        scan_recall(scan, flow, size);
        scan_lend(scan, flow, size, flow[size + 20] == 3 ? SCAN_LANE_BMP : SCAN_LANE_BGP, 0, be32(flow + size), flow, 0);
        scan_table(scan, 0, flow + size + 26, 34, rules, 1, 0);
    }
}

static size_t take(struct scan *scan, const uint8_t *esi)
{
    size_t runs = scan_take(scan, esi), routes = 0;
    for (size_t run = 0; run < runs; run++) {
        assert(scan->runs[run].count && scan->runs[run].segment < scan->key_count[SCAN_SEGMENT]);
        for (uint32_t left = scan->runs[run].count; left; left--)
            assert(scan->numbers[routes++] < scan->key_count[SCAN_PATH]);
    }
    return routes;
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size)
{
    static struct scanner *s;
    if (size < 3)
        return 0;
    if (!s)
        s = calloc(1, scan_size());
    struct scan *scan = &s->shared;
    int kind = input[0] % WALKS;
    struct span data = after((struct span){input, size}, 3);
    scan_reset(scan);
    memset(s->flows, 0, sizeof s->flows);
    memset(s->activities, 0, sizeof s->activities);
    scan_start(scan, 0x9E3779B97F4A7C15u, input[2] ? input[2] : SCAN_MAX_KEYS);
    for (uint32_t index = 0; index < 2; index++)
        scan_interface(scan, index, (uint32_t[]){1, 113, 276, 101}[(input[0] / WALKS + index) % 4], 1000000, 0);
    size_t taken = scan->at = scan->counts[SCAN_ROUTES] = 0, admitted = SIZE_MAX;
    for (int stop; (stop = walk(scan, kind, data.at, data.size)) != SCAN_END;) {
        assert(scan->at <= data.size);
        if (stop == SCAN_DUE || stop == SCAN_FULL)
            taken += take(scan, NULL);
        if (stop == SCAN_FULL)
            scan_reset(scan);
        if (stop != SCAN_HAND_BACK)
            continue;
        if (admitted != scan->at) {
            admit(scan, kind, after(data, admitted = scan->at), input[1] | SCAN_READ);
            continue;
        }
        if (scan->key_count[SCAN_SEGMENT])
            taken += take(scan, &scan->key_octets[scan->keys[SCAN_SEGMENT][scan->at % scan->key_count[SCAN_SEGMENT]].at]);
        const uint8_t *at = data.at + scan->at;
        size_t left = data.size - scan->at, length = 1;
        if (left >= 20)
            length = kind == BGP    ? be16(at + 16)
                     : kind == BMP  ? be32(at + 1)
                     : kind < PCAP  ? 12 + (size_t)be32(at + 8)
                     : kind == PCAP ? 16 + (size_t)__builtin_bswap32(be32(at + 8))
                                    : __builtin_bswap32(be32(at + 4));
        if (!length || length >= left)
            break;
        scan->at += length;
    }
    assert(taken + take(scan, NULL) == scan->counts[SCAN_ROUTES] && !scan->held);
    return 0;
}
