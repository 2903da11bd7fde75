/* Numbers for the keys that recur, so that Python makes an object for each only once. */
#include "scanner.h"

size_t scan_size(void) { return sizeof(struct scanner); }

void scan_start(struct scan *scan, uint64_t seed, uint32_t room)
{
    struct scanner *s = scanner_of(scan);
    s->seed = seed | 1;
    s->room = room < SCAN_MAX_KEYS ? room : SCAN_MAX_KEYS;
    scan->now = scan->latest = s->stamp = NO_TIME;
    scan->wake = scan->until = __builtin_inf();
}

void scan_reset(struct scan *scan)
{
    struct scanner *s = scanner_of(scan);
    scan_take(scan, NULL);
    memset(s->slots, 0, sizeof s->slots);
    memset(scan->key_count, 0, sizeof scan->key_count);
    s->octets_used = 0;
}

/* The multiplier is secret, so a sender cannot choose keys that collide. */
uint32_t hash_of(const struct scanner *s, const uint8_t *key, size_t size)
{
    uint64_t hash = s->seed + size;
    for (size_t at = 0; at < size; at += 4) {
        uint32_t word = 0;
        if (size - at >= 4)
            memcpy(&word, key + at, 4);
        else
            for (size_t last = at; last < size; last++)
                word = word << 8 | key[last];
        hash = (hash ^ word) * s->seed;
        hash ^= hash >> 32;
    }
    return (uint32_t)(hash * 0x9E3779B97F4A7C15u >> 32);
}

/* The key's slot, or the empty one where it belongs. A slot holds a kind and a number, plus one. */
static uint32_t *slot_of(struct scanner *s, int kind, const uint8_t *key, size_t size)
{
    for (uint32_t place = hash_of(s, key, size) % SLOTS;; place = (place + 1) % SLOTS) {
        uint32_t *slot = &s->slots[place];
        if (!*slot)
            return slot;
        if ((*slot - 1) / SCAN_MAX_KEYS == (uint32_t)kind) {
            struct scan_key known = s->shared.keys[kind][(*slot - 1) % SCAN_MAX_KEYS];
            if (known.size == size && !memcmp(&s->shared.key_octets[known.at], key, size))
                return slot;
        }
    }
}

uint32_t find_key(struct scanner *s, int kind, const uint8_t *key, size_t size)
{
    uint32_t slot = *slot_of(s, kind, key, size);
    return slot ? (slot - 1) % SCAN_MAX_KEYS : NONE;
}

uint32_t number_key(struct scanner *s, int kind, const uint8_t *key, size_t size)
{
    uint32_t *slot = slot_of(s, kind, key, size);
    if (!*slot) {
        uint32_t number = s->shared.key_count[kind]++;
        s->shared.keys[kind][number] = (struct scan_key){s->octets_used, (uint32_t)size};
        memmove(&s->shared.key_octets[s->octets_used], key, size);
        s->octets_used += (uint32_t)size;
        *slot = (uint32_t)kind * SCAN_MAX_KEYS + number + 1;
    }
    return (*slot - 1) % SCAN_MAX_KEYS;
}

uint32_t number_attributes(struct scanner *s, struct span next_hop, struct span communities)
{
    /* It is put together where it will stay if it is new. */
    uint8_t *key = &s->shared.key_octets[s->octets_used];
    key[0] = (uint8_t)next_hop.size;
    memcpy(key + 1, next_hop.at, next_hop.size);
    if (communities.size)
        memcpy(key + 1 + next_hop.size, communities.at, communities.size);
    return number_key(s, SCAN_ATTRIBUTES, key, 1 + next_hop.size + communities.size);
}

bool keys_fit(const struct scanner *s, size_t routes, size_t attribute_octets)
{
    for (int kind = 0; kind < SCAN_HEADER; kind++)
        if (routes > s->room - s->shared.key_count[kind])
            return false;
    enum { OCTETS_PER_ROUTE = 1 + 16 + PATH_OCTETS + ESI_OCTETS + 8 };
    size_t left = SCAN_KEY_OCTETS - s->octets_used;
    return attribute_octets <= left && routes * OCTETS_PER_ROUTE <= left - attribute_octets;
}

static size_t header_key(uint8_t *key, uint32_t connection, const uint8_t *header, size_t size)
{
    memcpy(key, &connection, 4);
    if (size)
        memcpy(key + 4, header, size);
    return 4 + size;
}

int scan_table(struct scan *scan, uint32_t connection, const uint8_t *header, size_t size, uint32_t rules,
               uint32_t table, uint32_t source)
{
    struct scanner *s = scanner_of(scan);
    uint8_t key[4 + MOST_HEADER_OCTETS];
    if (size > MOST_HEADER_OCTETS)
        return 1;
    size = header_key(key, connection, header, size);
    if (find_key(s, SCAN_HEADER, key, size) == NONE) {
        if (!(rules & SCAN_READ))
            return 1;
        if (scan->key_count[SCAN_HEADER] >= s->room || size > SCAN_KEY_OCTETS - s->octets_used)
            return 0;
    }
    s->tables[number_key(s, SCAN_HEADER, key, size)] = (struct table){rules, table, source};
    return 1;
}

const struct table *find_table(struct scanner *s, uint32_t connection, const uint8_t *header, size_t size)
{
    uint8_t key[4 + MOST_HEADER_OCTETS];
    uint32_t number = find_key(s, SCAN_HEADER, key, header_key(key, connection, header, size));
    return number != NONE && s->tables[number].rules & SCAN_READ ? &s->tables[number] : NULL;
}
