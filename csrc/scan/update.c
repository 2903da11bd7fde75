/* UPDATEs and MRT table entries: the attributes and the EVPN routes (RFC 4760, RFC 7432 §7, RFC 7606).
 *
 * Each is gone through twice: first to see that all of it is sound and ordinary, then to hold its A-D routes.
 * The checks are those of _feeds/bgp/path_attributes.py and update.py, where each has its clause. */
#include "scanner.h"

enum { ORIGIN = 1, AS_PATH = 2, MP_REACH = 14, MP_UNREACH = 15, EXTENDED_COMMUNITIES = 16 };
enum { OPTIONAL = 0x80, TRANSITIVE = 0x40, EXTENDED_LENGTH = 0x10 };
enum { AD_ROUTE = 1, ES_ROUTE = 4 };

struct attributes {
    struct span origin, as_path, reach, unreach, communities;
};

/* The routes of one attribute or table entry. Without a next hop they are withdrawn. */
struct routes {
    struct span nlri, next_hop;
    size_t wanted, others, reserved;
};

static bool is_evpn(struct span field)
{
    return field.size >= 3 && be16(field.at) == 25 && field.at[2] == 70;
}

static bool is_multiple(size_t size, size_t unit) { return size && size % unit == 0; }

static bool is_sound(int type, int flags, size_t size, uint32_t rules)
{
    bool ignored = rules & SCAN_EXTERNAL;
    flags &= OPTIONAL | TRANSITIVE;
    switch (type) {
    case ORIGIN: return flags == TRANSITIVE && size == 1;
    case AS_PATH: return flags == TRANSITIVE;
    case 3: case 6: return true; /* NEXT_HOP, ATOMIC_AGGREGATE */
    case 4: return flags == OPTIONAL && size == 4; /* MULTI_EXIT_DISC */
    case 5: return ignored || (flags == TRANSITIVE && size == 4); /* LOCAL_PREF */
    case 8: return flags == (OPTIONAL | TRANSITIVE) && is_multiple(size, 4); /* COMMUNITIES */
    case 9: return ignored || (flags == OPTIONAL && size == 4); /* ORIGINATOR_ID */
    case 10: return ignored || (flags == OPTIONAL && is_multiple(size, 4)); /* CLUSTER_LIST */
    case MP_REACH: case MP_UNREACH: return flags == OPTIONAL && size >= 3;
    case EXTENDED_COMMUNITIES: return flags == (OPTIONAL | TRANSITIVE) && is_multiple(size, 8);
    case 25: return flags == (OPTIONAL | TRANSITIVE) && is_multiple(size, 20); /* IPv6 extended communities */
    case 32: return flags == (OPTIONAL | TRANSITIVE) && is_multiple(size, 12); /* LARGE_COMMUNITY */
    default: return flags & OPTIONAL;
    }
}

static bool is_as_path(struct span path, size_t as_size)
{
    size_t at = 0;
    while (at + 2 <= path.size && path.at[at] >= 1 && path.at[at] <= 4 && path.at[at + 1])
        at += 2 + as_size * path.at[at + 1];
    return at == path.size;
}

static bool has_mandatory(const struct attributes *found, uint32_t rules)
{
    if (!found->origin.at || !found->as_path.at)
        return rules & SCAN_FROM_TABLE;
    return found->origin.at[0] <= 2 && ((rules & SCAN_FOUR_OCTET_AS && is_as_path(found->as_path, 4)) ||
                                        (rules & SCAN_TWO_OCTET_AS && is_as_path(found->as_path, 2)));
}

static bool find_attributes(struct span rest, uint32_t rules, struct attributes *found)
{
    *found = (struct attributes){0};
    while (rest.size) {
        struct span head, value, *kept;
        if (!cut(&rest, rest.at[0] & EXTENDED_LENGTH ? 4 : 3, &head) ||
            !cut(&rest, head.size == 4 ? be16(head.at + 2) : head.at[2], &value) ||
            !is_sound(head.at[1], head.at[0], value.size, rules))
            return false;
        switch (head.at[1]) {
        case ORIGIN: kept = &found->origin; break;
        case AS_PATH: kept = &found->as_path; break;
        case MP_REACH: kept = &found->reach; break;
        case MP_UNREACH: kept = &found->unreach; break;
        case EXTENDED_COMMUNITIES: kept = &found->communities; break;
        default: continue;
        }
        if (kept->at)
            return false;
        *kept = value;
    }
    return !found->reach.at || has_mandatory(found, rules);
}

/* Cut off the next hop with its length, and give the address that it stands for. */
static bool cut_next_hop(struct span *rest, struct span *next_hop)
{
    static const uint8_t ipv4_mapped[12] = {[10] = 0xFF, 0xFF};
    struct span size;
    if (!cut(rest, 1, &size) || (size.at[0] != 4 && size.at[0] != 16 && size.at[0] != 32) ||
        !cut(rest, size.at[0], next_hop))
        return false;
    if (next_hop->size == 32)
        next_hop->size = 16;
    if (next_hop->size == 16 && !memcmp(next_hop->at, ipv4_mapped, 12))
        *next_hop = after(*next_hop, 12);
    return true;
}

struct route {
    uint32_t path_id, type;
    struct span body;
};

static bool cut_route(struct span *rest, bool path_ids, struct route *route)
{
    struct span head;
    if (!cut(rest, path_ids ? 6 : 2, &head))
        return false;
    route->path_id = path_ids ? be32(head.at) : 0;
    route->type = head.at[head.size - 2];
    return cut(rest, head.at[head.size - 1], &route->body);
}

enum fit { IMPOSSIBLE, POSSIBLE, LIKELY, CERTAIN };

static enum fit fit_of_route(uint32_t type, size_t size)
{
    switch (type) {
    case 1: return size == 25 ? CERTAIN : POSSIBLE;
    case 2:
        return size == 33 || size == 36 || size == 37 || size == 40 || size == 49 || size == 52 ? CERTAIN : POSSIBLE;
    case 3: return size == 17 || size == 29 ? CERTAIN : POSSIBLE;
    case 4: return size == 23 || size == 35 ? CERTAIN : POSSIBLE;
    case 5: return size == 34 || size == 58 ? CERTAIN : POSSIBLE;
    default: return type > 5 && type < 16 && size >= 8 ? LIKELY : POSSIBLE;
    }
}

static enum fit fit_of(struct span nlri, bool path_ids)
{
    enum fit fit = CERTAIN;
    for (struct route route; nlri.size;) {
        if (!cut_route(&nlri, path_ids, &route))
            return IMPOSSIBLE;
        enum fit own = fit_of_route(route.type, route.body.size);
        fit = own < fit ? own : fit;
    }
    return fit;
}

static bool reads_better_otherwise(struct span nlri, bool path_ids)
{
    enum fit fit = fit_of(nlri, path_ids);
    return fit < CERTAIN && fit_of(nlri, !path_ids) > (fit > POSSIBLE ? fit : POSSIBLE);
}

static bool is_reserved(const uint8_t *esi)
{
    return (esi[0] == 0 || esi[0] == 0xFF) && !memcmp(esi, esi + 1, ESI_OCTETS - 1);
}

/* Count the routes, unless one is for Python: what moves a DF at once is never held. */
static bool count_routes(struct scanner *s, struct routes *routes, bool path_ids)
{
    bool withdrawn = !routes->next_hop.at;
    struct span rest = routes->nlri;
    for (struct route route; rest.size;) {
        if (!cut_route(&rest, path_ids, &route) || route.type == ES_ROUTE)
            return false;
        if (route.type != AD_ROUTE) {
            routes->others++;
            continue;
        }
        if (route.body.size != AD_OCTETS)
            return false;
        const uint8_t *esi = route.body.at + RD_OCTETS;
        if (is_reserved(esi))
            routes->reserved++;
        else if ((withdrawn && be32(esi + ESI_OCTETS) == UINT32_MAX) || opposes_held(s, esi, withdrawn))
            return false;
        else
            routes->wanted++;
    }
    return true;
}

static void tally(struct scanner *s, const struct routes *routes)
{
    s->shared.counts[SCAN_ROUTES] += routes->wanted;
    s->shared.counts[SCAN_OTHER_TYPES] += routes->others;
    s->shared.counts[SCAN_RESERVED_ESIS] += routes->reserved;
}

static void hold_routes(struct scanner *s, const struct table *table, const struct routes *routes,
                        struct span communities)
{
    tally(s, routes);
    if (!routes->wanted)
        return;
    uint32_t attributes = routes->next_hop.at ? number_attributes(s, routes->next_hop, communities) : SCAN_WITHDRAWN;
    struct span rest = routes->nlri;
    for (struct route route; cut_route(&rest, table->rules & SCAN_PATH_IDS, &route);)
        if (route.type == AD_ROUTE && !is_reserved(route.body.at + RD_OCTETS))
            hold(s, table->number, route.body.at, route.path_id, attributes);
}

/* Read MP_REACH_NLRI or MP_UNREACH_NLRI. One of another family leaves `routes` empty. */
static bool find_routes(struct scanner *s, struct span field, bool reach, uint32_t rules, struct routes *routes)
{
    *routes = (struct routes){0};
    if (!is_evpn(field))
        return true;
    struct span reserved;
    routes->nlri = after(field, 3);
    if (reach && !(cut_next_hop(&routes->nlri, &routes->next_hop) && cut(&routes->nlri, 1, &reserved)))
        return false;
    return routes->nlri.size && /* else it may be End-of-RIB */
           !(rules & SCAN_DETECT_PATH_IDS && reads_better_otherwise(routes->nlri, rules & SCAN_PATH_IDS)) &&
           count_routes(s, routes, rules & SCAN_PATH_IDS);
}

static bool cut_sized(struct span *rest, struct span *field)
{
    struct span size;
    return cut(rest, 2, &size) && cut(rest, be16(size.at), field);
}

int take_update(struct scanner *s, const struct table *table, struct span message)
{
    struct span rest = after(message, 19), ipv4_withdrawals, all;
    struct attributes found;
    struct routes gone, come;
    if (!cut_sized(&rest, &ipv4_withdrawals) || !cut_sized(&rest, &all) ||
        !find_attributes(all, table->rules, &found) || !find_routes(s, found.unreach, false, table->rules, &gone) ||
        !find_routes(s, found.reach, true, table->rules, &come))
        return SCAN_HAND_BACK;
    if (table->rules & SCAN_AWAIT_ROUTE ? gone.wanted || come.wanted : gone.wanted && come.wanted)
        return SCAN_HAND_BACK;
    if (scan_due(&s->shared))
        return SCAN_DUE;
    int stop = make_ready(s, gone.wanted + come.wanted, found.communities.size);
    if (stop != TAKEN)
        return stop;
    size_t routes = gone.wanted + gone.others + come.wanted + come.others;
    if (!note_activity(s, table->source, routes ? routes : 1))
        return SCAN_BUSY;
    s->shared.counts[SCAN_OTHER_FAMILIES] += !gone.nlri.at && !come.nlri.at;
    hold_routes(s, table, &gone, found.communities);
    hold_routes(s, table, &come, found.communities);
    return TAKEN;
}

/* One path of a table's route (RFC 6396 §4.3.4). Its MP_REACH_NLRI may be only the next hop. */
struct entry {
    const struct table *table;
    struct span next_hop, communities;
};

static bool cut_entry(struct scanner *s, uint32_t connection, struct span *rest, struct entry *entry)
{
    struct span head, all;
    struct attributes found;
    if (!cut(rest, 6, &head) || !cut_sized(rest, &all) || !(entry->table = find_table(s, connection, head.at, 2)) ||
        !find_attributes(all, entry->table->rules, &found))
        return false;
    entry->communities = found.communities;
    struct span reach = is_evpn(found.reach) ? after(found.reach, 3) : found.reach;
    return cut_next_hop(&reach, &entry->next_hop);
}

int take_rib_record(struct scanner *s, uint32_t connection, struct span record, bool add_path)
{
    struct span rest = after(record, 7), count;
    struct route route;
    struct entry entry = {0};
    if (!cut_route(&rest, add_path, &route) || !cut(&rest, 2, &count) || !be16(count.at))
        return SCAN_HAND_BACK;
    struct span entries = rest;
    for (uint32_t left = be16(count.at); left; left--)
        if (!cut_entry(s, connection, &rest, &entry))
            return SCAN_HAND_BACK;
    struct routes routes = {.nlri = {route.body.at - 2, route.body.size + 2}, .next_hop = entry.next_hop};
    if (rest.size || !count_routes(s, &routes, false))
        return SCAN_HAND_BACK;
    if (scan_due(&s->shared))
        return SCAN_DUE;
    int stop = make_ready(s, routes.wanted * be16(count.at), entries.size);
    if (stop != TAKEN)
        return stop;
    if (!note_activity(s, entry.table->source, be16(count.at)))
        return SCAN_BUSY;
    for (uint32_t left = be16(count.at); left; left--) {
        tally(s, &routes);
        if (routes.wanted && cut_entry(s, connection, &entries, &entry))
            hold(s, entry.table->number, route.body.at, route.path_id,
                 number_attributes(s, entry.next_hop, entry.communities));
    }
    return TAKEN;
}
