/* The scanner: it walks BGP, BMP, MRT and captures, passes over the routes that we do not want, and holds the
 * A-D routes by segment until Python takes them as arrays.
 *
 * This is all that Python calls; build.py feeds it to cffi. The scanner allocates nothing and checks every
 * length. It takes a message whole or not at all, and only one that is sound and ordinary. Before any other it
 * stops, so that the Python decoder reads it. That decoder is the authority: the two must agree on every
 * message that is taken here. */
#ifndef DF_SCAN_H
#define DF_SCAN_H

#include <stddef.h>
#include <stdint.h>

enum { SCAN_MAX_KEYS = 32768, SCAN_MAX_ROWS = 262144, SCAN_KEY_OCTETS = 4194304, SCAN_CARRY = 4352 };

/* Why a walk stopped before the message at `at`. After the last three, do what is asked and walk on. */
enum {
    SCAN_END,       /* the message is incomplete, or there is none */
    SCAN_HAND_BACK, /* it is for the Python decoder */
    SCAN_DUE,       /* take the held routes */
    SCAN_FULL,      /* take them, and reset */
    SCAN_BUSY       /* tell the engine that `busy_source` is still sending */
};

/* What is counted, for the tally. */
enum {
    SCAN_PACKETS,
    SCAN_MESSAGES,
    SCAN_ROUTES,
    SCAN_OTHER_PACKETS,
    SCAN_OTHER_FAMILIES,
    SCAN_OTHER_ENTRIES,
    SCAN_OTHER_TYPES,
    SCAN_RESERVED_ESIS,
    SCAN_COUNTS
};

/* Each distinct key of a kind has a number. Numbers in a key are in network order. */
enum {
    SCAN_ATTRIBUTES, /* the next hop's length, the next hop, the extended communities */
    SCAN_PATH,       /* RD, Ethernet Tag ID, label, path identifier, and two octets for the attributes' number */
    SCAN_SEGMENT,    /* ESI */
    SCAN_GROUP,      /* segment and table */
    SCAN_HEADER,     /* a connection, and the octets that name a table in its format */
    SCAN_KINDS
};
enum { SCAN_WITHDRAWN = 65535 }; /* in place of the attributes' number */

/* How a table's UPDATEs are read. Without SCAN_READ they are handed back. */
enum {
    SCAN_READ = 1,
    SCAN_PATH_IDS = 2,
    SCAN_DETECT_PATH_IDS = 4,
    SCAN_EXTERNAL = 8,
    SCAN_TWO_OCTET_AS = 16,
    SCAN_FOUR_OCTET_AS = 32,
    SCAN_FROM_TABLE = 64,
    SCAN_AWAIT_ROUTE = 128 /* an UPDATE with an A-D route is handed back */
};

/* What one direction of a captured connection carries. Segments without data are passed over in all. */
enum { SCAN_LANE_SILENT = 1, SCAN_LANE_OTHER, SCAN_LANE_BGP, SCAN_LANE_BMP };

/* The MRT records to take. A survey takes both kinds, but reads no route: it stops only at what names a peer. */
enum { SCAN_MRT_UPDATES, SCAN_MRT_DUMP, SCAN_MRT_SURVEY };

struct scan_key {
    uint32_t at, size; /* within `key_octets` */
};

/* The next `count` of `numbers` are the paths of one table's routes for one segment, in order of arrival. */
struct scan_run {
    uint32_t segment, table, count, withdrawn;
};

struct scan_lane {
    uint32_t carries, connection;
    uint32_t expected; /* the next sequence number */
    uint32_t carried;  /* how much of an unfinished message is in `carry` */
    uint64_t taken;    /* octets since it was lent */
    uint64_t routes;   /* EVPN routes of any type in them */
    double heard;      /* the time of the last of them */
    uint8_t carry[SCAN_CARRY];
};

/* The part of a scanner that Python sees. It comes first in the scan_size() octets that Python provides. */
struct scan {
    size_t at;
    double now;    /* the time of the message at hand; -1 if it has none */
    double wake;   /* a packet or MRT record after this time is handed back */
    double until;  /* no route from before this time is held beyond it */
    double since;  /* when the oldest held route came */
    double latest; /* when the newest did */
    uint64_t counts[SCAN_COUNTS];
    uint32_t busy_source, held;
    uint32_t key_count[SCAN_KINDS];
    struct scan_key keys[SCAN_KINDS][SCAN_MAX_KEYS];
    uint8_t key_octets[SCAN_KEY_OCTETS];
    struct scan_run runs[SCAN_MAX_KEYS];
    uint16_t numbers[SCAN_MAX_ROWS];
};

/* keys.c */

size_t scan_size(void);
/* The memory must be zero. `seed` should be secret. `room` lowers SCAN_MAX_KEYS, and the rows in proportion. */
void scan_start(struct scan *scan, uint64_t seed, uint32_t room);
/* Forget every key, and so every table. No route may be held. */
void scan_reset(struct scan *scan);
/* Say how to read the messages with this header, and whose they are. Returns 0 if a reset is needed first. */
int scan_table(struct scan *scan, uint32_t connection, const uint8_t *header, size_t size, uint32_t rules,
               uint32_t table, uint32_t source);

/* held.c */

/* Hold an A-D route that Python decoded. `attributes` is as in a key, and empty for a withdrawal.
 * SCAN_END means done, and SCAN_HAND_BACK that its segment's routes must be taken first. */
int scan_hold(struct scan *scan, uint32_t table, const uint8_t *body, uint32_t path_id,
              const uint8_t *attributes, size_t size);
/* Whether the held routes must go before a message of the time `now`. */
int scan_due(const struct scan *scan);
/* Until when the held routes may wait for more; -1 unless they are a flood. */
double scan_patience(const struct scan *scan);
/* Move the routes of one segment, or with NULL of all, to `runs` and `numbers`. Returns how many runs. */
size_t scan_take(struct scan *scan, const uint8_t *esi);

/* framing.c: each walks `data` from `at`. */

int scan_bgp(struct scan *scan, const uint8_t *data, size_t size, uint32_t connection);
/* With `stamped`, a message's time is that in its per-peer header. */
int scan_bmp(struct scan *scan, const uint8_t *data, size_t size, uint32_t connection, int stamped);
int scan_mrt(struct scan *scan, const uint8_t *data, size_t size, uint32_t connection, int records);

/* capture.c */

/* A pcap file has interface 0. With no ticks per second, an interface's packets are handed back. */
void scan_interface(struct scan *scan, uint32_t index, uint32_t link_type, uint64_t ticks_per_second,
                    double offset);
int scan_pcap(struct scan *scan, const uint8_t *data, size_t size, int big_endian, size_t record_header);
int scan_pcapng(struct scan *scan, const uint8_t *data, size_t size, int big_endian);
/* Have the scanner follow a flow (both addresses, then both ports) that has no hole. Returns 0 without room.
 * It may stop within a packet: `expected` is then past what it took, so the rest reads as a retransmission. */
int scan_lend(struct scan *scan, const uint8_t *flow, size_t size, uint32_t carries, uint32_t connection,
              uint32_t expected, const uint8_t *carry, size_t carried);
/* End that. The result lasts until the next scan_lend, and is NULL if the flow is not followed. */
struct scan_lane *scan_recall(struct scan *scan, const uint8_t *flow, size_t size);

#endif
