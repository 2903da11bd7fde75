/* A capture's packets: the pcap and pcapng records, the link, IP and TCP headers, and TCP while it is in order.
 *
 * Python opens and closes connections and deals with holes. In between it lends each direction to a lane. */
#include "scanner.h"

enum { PROBES = 16, LONGEST_PACKET = 1 << 20, LONGEST_BLOCK = 1 << 24, ENHANCED_PACKET = 6 };
enum { FIN = 1, SYN = 2, RST = 4, TCP = 6 };

static uint32_t find_lane(struct scanner *s, const uint8_t *flow, size_t size)
{
    uint32_t first = hash_of(s, flow, size);
    for (uint32_t probe = 0; probe < PROBES; probe++) {
        uint32_t lane = (first + probe) % LANES;
        if (s->flows[lane].size == size && !memcmp(s->flows[lane].octets, flow, size))
            return lane;
    }
    return NONE;
}

/* A free lane, or else one that knows nothing that Python does not. */
static uint32_t spare_lane(struct scanner *s, uint32_t first)
{
    uint32_t spare = NONE;
    for (uint32_t probe = 0; probe < PROBES; probe++) {
        uint32_t lane = (first + probe) % LANES;
        if (!s->flows[lane].size)
            return lane;
        if (s->lanes[lane].carries < SCAN_LANE_BGP)
            spare = lane;
    }
    return spare;
}

int scan_lend(struct scan *scan, const uint8_t *flow, size_t size, uint32_t carries, uint32_t connection,
              uint32_t expected, const uint8_t *carry, size_t carried)
{
    struct scanner *s = scanner_of(scan);
    uint32_t number = spare_lane(s, hash_of(s, flow, size));
    if (number == NONE || !size || size > MOST_FLOW_OCTETS || carried > SCAN_CARRY)
        return 0;
    s->flows[number].size = (uint8_t)size;
    memcpy(s->flows[number].octets, flow, size);
    struct scan_lane *lane = &s->lanes[number];
    lane->carries = carries;
    lane->connection = connection;
    lane->expected = expected;
    lane->carried = (uint32_t)carried;
    lane->taken = lane->routes = 0;
    memcpy(lane->carry, carry, carried);
    return 1;
}

struct scan_lane *scan_recall(struct scan *scan, const uint8_t *flow, size_t size)
{
    struct scanner *s = scanner_of(scan);
    uint32_t number = size ? find_lane(s, flow, size) : NONE;
    if (number == NONE)
        return NULL;
    s->flows[number].size = 0;
    return &s->lanes[number];
}

static void advance(struct scan_lane *lane, size_t count)
{
    lane->expected += (uint32_t)count;
    lane->taken += count;
}

static uint64_t evpn_routes(const struct scanner *s)
{
    return s->shared.counts[SCAN_ROUTES] + s->shared.counts[SCAN_OTHER_TYPES] + s->shared.counts[SCAN_RESERVED_ESIS];
}

/* The next octets of a lane's stream. */
static int take_stream(struct scanner *s, struct scan_lane *lane, struct span fresh)
{
    struct span stream = fresh;
    if (lane->carried) {
        if (fresh.size > sizeof s->joined - lane->carried)
            return SCAN_HAND_BACK;
        memcpy(s->joined, lane->carry, lane->carried);
        memcpy(s->joined + lane->carried, fresh.at, fresh.size);
        stream = (struct span){s->joined, lane->carried + fresh.size};
    }
    size_t packet_at = s->shared.at;
    uint64_t routes = evpn_routes(s);
    s->shared.at = 0;
    int stop = lane->carries == SCAN_LANE_BGP ? scan_bgp(&s->shared, stream.at, stream.size, lane->connection)
                                              : scan_bmp(&s->shared, stream.at, stream.size, lane->connection, 0);
    struct span rest = after(stream, s->shared.at);
    s->shared.at = packet_at;
    lane->routes += evpn_routes(s) - routes;
    lane->heard = s->shared.now;
    if (stop == SCAN_END && rest.size <= SCAN_CARRY) {
        memcpy(lane->carry, rest.at, rest.size);
        lane->carried = (uint32_t)rest.size;
        advance(lane, fresh.size);
        return TAKEN;
    }
    if (rest.size < fresh.size) { /* the carried message, if any, is among those that were taken */
        lane->carried = 0;
        advance(lane, fresh.size - rest.size);
    }
    return stop == SCAN_END ? SCAN_HAND_BACK : stop;
}

static int pass_over(struct scanner *s)
{
    s->shared.counts[SCAN_OTHER_PACKETS]++;
    return TAKEN;
}

static int take_tcp(struct scanner *s, struct span addresses, struct span payload)
{
    struct span header;
    if (payload.size < 20 || payload.at[12] >> 4 < 5 || !cut(&payload, 4u * (payload.at[12] >> 4), &header) ||
        header.at[13] & (FIN | SYN | RST))
        return SCAN_HAND_BACK;
    uint8_t flow[MOST_FLOW_OCTETS];
    memcpy(flow, addresses.at, addresses.size);
    memcpy(flow + addresses.size, header.at, 4);
    uint32_t number = find_lane(s, flow, addresses.size + 4);
    if (number == NONE)
        return SCAN_HAND_BACK;
    struct scan_lane *lane = &s->lanes[number];
    if (!payload.size)
        return TAKEN;
    if (lane->carries == SCAN_LANE_OTHER) /* unless it could open a session on the same ports */
        return payload.at[0] == 0xFF || payload.at[0] == 3 ? SCAN_HAND_BACK : pass_over(s);
    uint32_t seen = lane->expected - be32(header.at + 4);
    if (lane->carries == SCAN_LANE_SILENT || seen >= payload.size)
        return SCAN_HAND_BACK;
    return take_stream(s, lane, after(payload, seen));
}

static int take_ip(struct scanner *s, struct span packet)
{
    struct span header, addresses, payload;
    int protocol;
    if (packet.size >= 20 && packet.at[0] >> 4 == 4 && (packet.at[0] & 15) >= 5) {
        size_t length = be16(packet.at + 2) ? be16(packet.at + 2) : packet.size; /* 0 is left by offload */
        if (be16(packet.at + 6) & 0x3FFF)
            return pass_over(s);
        protocol = packet.at[9];
        addresses = (struct span){packet.at + 12, 8};
        if (protocol == TCP && !(cut(&packet, length, &payload) && cut(&payload, 4u * (payload.at[0] & 15), &header)))
            return SCAN_HAND_BACK;
    } else if (packet.size >= 40 && packet.at[0] >> 4 == 6) {
        cut(&packet, 40, &header);
        protocol = header.at[6];
        addresses = (struct span){header.at + 8, 32};
        if (protocol == TCP && !cut(&packet, be16(header.at + 4) ? be16(header.at + 4) : packet.size, &payload))
            return SCAN_HAND_BACK;
    } else {
        return SCAN_HAND_BACK;
    }
    if (protocol == TCP)
        return take_tcp(s, addresses, payload);
    bool is_extension = protocol == 0 || protocol == 43 || protocol == 51 || protocol == 60;
    return is_extension ? SCAN_HAND_BACK : pass_over(s);
}

/* A link header of `size` octets with an EtherType at `type_at`. */
static int take_typed(struct scanner *s, struct span packet, size_t size, size_t type_at)
{
    struct span header;
    if (!cut(&packet, size, &header))
        return SCAN_HAND_BACK;
    uint32_t type = be16(header.at + type_at);
    while (type == 0x8100 || type == 0x88A8 || type == 0x9100) {
        if (!cut(&packet, 4, &header))
            return SCAN_HAND_BACK;
        type = be16(header.at + 2);
    }
    return type == 0x0800 || type == 0x86DD ? take_ip(s, packet) : type == 0x8847 ? SCAN_HAND_BACK : pass_over(s);
}

static int take_packet(struct scanner *s, uint32_t link_type, struct span packet)
{
    if (s->shared.now > s->shared.wake)
        return SCAN_HAND_BACK;
    switch (link_type) {
    case 1: return take_typed(s, packet, 14, 12);   /* Ethernet */
    case 113: return take_typed(s, packet, 16, 14); /* Linux cooked */
    case 276: return take_typed(s, packet, 20, 0);  /* Linux cooked v2 */
    case 0: case 108: return packet.size < 4 ? SCAN_HAND_BACK : take_ip(s, after(packet, 4)); /* BSD loopback */
    case 12: case 14: case 101: case 228: case 229: return take_ip(s, packet);                /* raw IP */
    default: return SCAN_HAND_BACK;
    }
}

void scan_interface(struct scan *scan, uint32_t index, uint32_t link_type, uint64_t ticks_per_second, double offset)
{
    if (index < INTERFACES)
        scanner_of(scan)->interfaces[index] = (struct interface){link_type, ticks_per_second, offset};
}

static uint32_t word(const uint8_t *at, int big_endian)
{
    return big_endian ? be32(at) : __builtin_bswap32(be32(at));
}

int scan_pcap(struct scan *scan, const uint8_t *data, size_t size, int big_endian, size_t record_header)
{
    struct scanner *s = scanner_of(scan);
    const struct interface *interface = &s->interfaces[0];
    if (scan->at > size || record_header < 16 || !interface->ticks_per_second)
        return SCAN_HAND_BACK;
    struct span rest = after((struct span){data, size}, scan->at), header, packet;
    while (cut(&rest, record_header, &header)) {
        uint32_t length = word(header.at + 8, big_endian);
        if (!length || length > LONGEST_PACKET)
            return SCAN_HAND_BACK;
        if (!cut(&rest, length, &packet))
            break;
        scan->now = word(header.at, big_endian) + word(header.at + 4, big_endian) / (double)interface->ticks_per_second;
        int stop = take_packet(s, interface->link_type, packet);
        if (stop != TAKEN)
            return stop;
        scan->at += header.size + packet.size;
        scan->counts[SCAN_PACKETS]++;
    }
    return SCAN_END;
}

int scan_pcapng(struct scan *scan, const uint8_t *data, size_t size, int big_endian)
{
    struct scanner *s = scanner_of(scan);
    if (scan->at > size)
        return SCAN_HAND_BACK;
    for (struct span rest = after((struct span){data, size}, scan->at), block; rest.size >= 12;) {
        uint32_t length = word(rest.at + 4, big_endian);
        if (word(rest.at, big_endian) != ENHANCED_PACKET || length % 4 || length < 32 || length > LONGEST_BLOCK)
            return SCAN_HAND_BACK;
        if (!cut(&rest, length, &block))
            break;
        uint32_t index = word(block.at + 8, big_endian), captured = word(block.at + 20, big_endian);
        if (index >= INTERFACES || !s->interfaces[index].ticks_per_second || captured > length - 32)
            return SCAN_HAND_BACK;
        const struct interface *interface = &s->interfaces[index];
        uint64_t ticks = (uint64_t)word(block.at + 12, big_endian) << 32 | word(block.at + 16, big_endian);
        uint64_t rate = interface->ticks_per_second;
        scan->now = (double)(ticks / rate) + (double)(ticks % rate) / (double)rate + interface->offset;
        if (!(scan->now >= 0 && scan->now < 0x1p34))
            return SCAN_HAND_BACK;
        int stop = take_packet(s, interface->link_type, (struct span){block.at + 28, captured});
        if (stop != TAKEN)
            return stop;
        scan->at += length;
        scan->counts[SCAN_PACKETS]++;
    }
    return SCAN_END;
}
