/* The messages in a stream of BGP (RFC 4271 §4.1), BMP (RFC 7854 §4) or MRT (RFC 6396 §2). */
#include "scanner.h"

enum { BGP_HEADER = 19, SHORTEST_UPDATE = 23, UPDATE = 2, KEEPALIVE = 4 };

/* UPDATE or KEEPALIVE if that is what a sound header says, else 0. */
static int type_of(const uint8_t *header)
{
    static const uint8_t marker[16] = "\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF";
    uint32_t length = be16(header + 16), type = header[18];
    bool sound = type == UPDATE ? length >= SHORTEST_UPDATE : type == KEEPALIVE && length == BGP_HEADER;
    return sound && !memcmp(header, marker, 16) ? (int)type : 0;
}

/* The same for a message that must fill what another format wraps around it. */
static int type_of_wrapped(struct span message)
{
    return message.size >= BGP_HEADER && be16(message.at + 16) == message.size ? type_of(message.at) : 0;
}

static struct span unread(const struct scan *scan, const uint8_t *data, size_t size)
{
    return after((struct span){data, size}, scan->at < size ? scan->at : size);
}

static void pass(struct scan *scan, struct span message)
{
    scan->at += message.size;
    scan->counts[SCAN_MESSAGES]++;
}

int scan_bgp(struct scan *scan, const uint8_t *data, size_t size, uint32_t connection)
{
    struct scanner *s = scanner_of(scan);
    const struct table *table = find_table(s, connection, NULL, 0);
    for (struct span rest = unread(scan, data, size), message; rest.size >= BGP_HEADER; pass(scan, message)) {
        int type = type_of(rest.at), stop;
        if (!type || (type == UPDATE && !table))
            return SCAN_HAND_BACK;
        if (!cut(&rest, be16(rest.at + 16), &message))
            break;
        if (type == UPDATE && (stop = take_update(s, table, message)) != TAKEN)
            return stop;
    }
    return SCAN_END;
}

enum { BMP_VERSION = 3, BMP_HEADER = 6, BMP_PEER = 34, BMP_HEADERS = 48, ROUTE_MONITORING = 0 };

int scan_bmp(struct scan *scan, const uint8_t *data, size_t size, uint32_t connection, int stamped)
{
    struct scanner *s = scanner_of(scan);
    for (struct span rest = unread(scan, data, size), message; rest.size; pass(scan, message)) {
        if (rest.at[0] != BMP_VERSION)
            return SCAN_HAND_BACK;
        if (rest.size < BMP_HEADER)
            break;
        uint32_t length = be32(rest.at + 1);
        if (rest.at[5] != ROUTE_MONITORING || length < BMP_HEADERS || length > BMP_HEADERS + UINT16_MAX)
            return SCAN_HAND_BACK;
        if (!cut(&rest, length, &message))
            break;
        const struct table *table = find_table(s, connection, message.at + BMP_HEADER, BMP_PEER);
        if (!table || type_of_wrapped(after(message, BMP_HEADERS)) != UPDATE)
            return SCAN_HAND_BACK;
        const uint8_t *stamp = message.at + BMP_HEADER + BMP_PEER;
        if (stamped)
            scan->now = be32(stamp) ? time_of(be32(stamp), be32(stamp + 4)) : NO_TIME;
        int stop = take_update(s, table, after(message, BMP_HEADERS));
        if (stop != TAKEN)
            return stop;
    }
    return SCAN_END;
}

enum { MRT_HEADER = 12, TABLE_DUMP_V2 = 13, BGP4MP = 16, BGP4MP_ET = 17, LONGEST_RECORD = 1 << 24 };
enum { PEER_INDEX_TABLE = 1, RIB_GENERIC = 6, RIB_GENERIC_ADD_PATH = 12 };

/* A table's header is the subtype's low octet, and then all that comes before the message. */
static int take_bgp4mp(struct scanner *s, uint32_t connection, uint32_t subtype, struct span body, bool survey)
{
    bool is_message = subtype == 1 || subtype == 4 || (subtype >= 6 && subtype <= 11);
    size_t addresses = subtype == 4 || subtype == 7 || subtype == 9 || subtype == 11 ? 12 : 8;
    struct span ends;
    if (!is_message || body.size < addresses ||
        !cut(&body, addresses + (be16(body.at + addresses - 2) == 1 ? 8 : 32), &ends))
        return SCAN_HAND_BACK;
    uint8_t header[MOST_HEADER_OCTETS] = {(uint8_t)subtype};
    memcpy(header + 1, ends.at, ends.size);
    const struct table *table = find_table(s, connection, header, 1 + ends.size);
    if (table && survey)
        return TAKEN;
    int type = table ? type_of_wrapped(body) : 0;
    return type == UPDATE ? take_update(s, table, body) : type == KEEPALIVE ? TAKEN : SCAN_HAND_BACK;
}

static int take_dump_record(struct scanner *s, uint32_t connection, uint32_t subtype, struct span body, bool survey)
{
    bool generic = !survey && (subtype == RIB_GENERIC || subtype == RIB_GENERIC_ADD_PATH);
    if (generic && body.size >= 7 && be16(body.at + 4) == 25 && body.at[6] == 70)
        return take_rib_record(s, connection, body, subtype == RIB_GENERIC_ADD_PATH);
    if (subtype == PEER_INDEX_TABLE)
        return SCAN_HAND_BACK;
    s->shared.counts[SCAN_OTHER_ENTRIES]++;
    return TAKEN;
}

int scan_mrt(struct scan *scan, const uint8_t *data, size_t size, uint32_t connection, int records)
{
    struct scanner *s = scanner_of(scan);
    for (struct span rest = unread(scan, data, size), record; rest.size >= MRT_HEADER; pass(scan, record)) {
        uint32_t seconds = be32(rest.at), type = be16(rest.at + 4), length = be32(rest.at + 8);
        bool in_dump = type == TABLE_DUMP_V2, survey = records == SCAN_MRT_SURVEY;
        if (!(in_dump || type == BGP4MP || type == BGP4MP_ET) || !(survey || in_dump == (records == SCAN_MRT_DUMP)) ||
            length > LONGEST_RECORD)
            return SCAN_HAND_BACK;
        if (!cut(&rest, MRT_HEADER + length, &record))
            break;
        struct span body = after(record, MRT_HEADER), microseconds;
        uint32_t subtype = be16(record.at + 6);
        int stop;
        if (in_dump) { /* all of a dump has the time of its first record */
            stop = take_dump_record(s, connection, subtype, body, survey);
        } else {
            if (!cut(&body, type == BGP4MP_ET ? 4 : 0, &microseconds) || !seconds)
                return SCAN_HAND_BACK;
            scan->now = time_of(seconds, microseconds.size ? be32(microseconds.at) : 0);
            stop = scan->now > scan->wake ? SCAN_HAND_BACK : take_bgp4mp(s, connection, subtype, body, survey);
        }
        if (stop != TAKEN)
            return stop;
    }
    return SCAN_END;
}
