/* What the scanner's files share, and Python does not see. */
#ifndef DF_SCANNER_H
#define DF_SCANNER_H

#include <stdbool.h>
#include <string.h>

#include "scan.h"

#define NO_TIME (-1.0)
#define NONE UINT32_MAX

enum { TAKEN = -1 }; /* beside the reasons to stop */
enum { RD_OCTETS = 8, ESI_OCTETS = 10, AD_OCTETS = 25, PATH_OCTETS = 21, MOST_HEADER_OCTETS = 48 };
enum { SLOTS = 8 * SCAN_MAX_KEYS, SOURCES = 256, INTERFACES = 256, LANES = 2048, MOST_FLOW_OCTETS = 36 };

struct span {
    const uint8_t *at; /* NULL for what is absent */
    size_t size;
};

struct table {
    uint32_t rules, number, source;
};

/* Held routes are lists: a segment has a group for each table, and a group has a row for each route. */
struct segment {
    uint32_t first_group, last_group;
    bool withdrawn, listed;
};

struct group {
    uint32_t table, first_row, last_row, count, next;
};

struct row {
    uint32_t path, next;
};

struct activity {
    uint64_t routes;
    double told;
};

struct interface {
    uint32_t link_type;
    uint64_t ticks_per_second;
    double offset;
};

struct flow {
    uint8_t size, octets[MOST_FLOW_OCTETS]; /* no size: its lane is free */
};

struct scanner {
    struct scan shared;
    uint64_t seed;
    uint32_t room, octets_used, rows_used, segments_listed, withdrawals_held;
    double stamp; /* of the last held route, which may lie before `latest` */
    double level; /* the leaky bucket that tells a flood */
    struct activity activities[SOURCES];
    struct interface interfaces[INTERFACES];
    struct flow flows[LANES];
    uint32_t slots[SLOTS];
    struct table tables[SCAN_MAX_KEYS];
    struct segment segments[SCAN_MAX_KEYS];
    uint32_t listed[SCAN_MAX_KEYS];
    struct group groups[SCAN_MAX_KEYS];
    struct row rows[SCAN_MAX_ROWS];
    struct scan_lane lanes[LANES];
    uint8_t joined[SCAN_CARRY + 65536];
};

static inline struct scanner *scanner_of(struct scan *scan) { return (struct scanner *)scan; }
static inline uint32_t be16(const uint8_t *at) { return (uint32_t)at[0] << 8 | at[1]; }
static inline uint32_t be32(const uint8_t *at) { return be16(at) << 16 | be16(at + 2); }

static inline struct span after(struct span whole, size_t count)
{
    return (struct span){whole.at + count, whole.size - count};
}

/* Cut `count` octets off the front, if there are so many. */
static inline bool cut(struct span *rest, size_t count, struct span *front)
{
    if (count > rest->size)
        return false;
    *front = (struct span){rest->at, count};
    *rest = after(*rest, count);
    return true;
}

static inline double time_of(uint32_t seconds, uint32_t microseconds)
{
    return seconds + (microseconds < 999999 ? microseconds : 999999) / 1e6;
}

/* keys.c */

uint32_t hash_of(const struct scanner *s, const uint8_t *key, size_t size);
uint32_t find_key(struct scanner *s, int kind, const uint8_t *key, size_t size);
/* The key's number, old or new. There must be room. */
uint32_t number_key(struct scanner *s, int kind, const uint8_t *key, size_t size);
uint32_t number_attributes(struct scanner *s, struct span next_hop, struct span communities);
/* Whether the keys of so many routes fit, with attributes of so many octets in all. */
bool keys_fit(const struct scanner *s, size_t routes, size_t attribute_octets);
/* NULL unless its messages may be read. */
const struct table *find_table(struct scanner *s, uint32_t connection, const uint8_t *header, size_t size);

/* held.c */

/* TAKEN if so many routes can be held now, else why not. */
int make_ready(struct scanner *s, size_t routes, size_t attribute_octets);
/* Whether the segment has withdrawals held and this is an announcement, or the reverse. */
bool opposes_held(struct scanner *s, const uint8_t *esi, bool withdrawn);
void hold(struct scanner *s, uint32_t table, const uint8_t *body, uint32_t path_id, uint32_t attributes);
/* Count routes towards a source's next SCAN_BUSY, unless that is due first. */
bool note_activity(struct scanner *s, uint32_t source, size_t routes);

/* update.c: each gives TAKEN, or why it stopped with nothing changed. */

int take_update(struct scanner *s, const struct table *table, struct span message);
int take_rib_record(struct scanner *s, uint32_t connection, struct span record, bool add_path);

#endif
