/* Holding A-D routes by segment, and knowing when they must go.
 *
 * A router sends its table by route distinguisher, so each route is for another segment than the last. Elected
 * as they come, a million routes would be a million elections, each overtaken within a millisecond. So a flood
 * is held for a while. Routes that are no flood go as soon as the time moves on. */
#include "scanner.h"

#define PAUSE 0.05       /* seconds without a route that end a flood */
#define LONGEST_HOLD 1.0 /* seconds */
#define ONSET 500.0      /* so many routes at once, or in each second, are no flood: a failure of ordinary size */

#define SECONDS_PER_SIGN 0.1
enum { ROUTES_PER_SIGN = 500 }; /* so many that mere churn does not put the end of a dump off */

static double earlier(double one, double other) { return one < other ? one : other; }

double scan_patience(const struct scan *scan)
{
    if (!scan->held || ((const struct scanner *)scan)->level <= ONSET)
        return NO_TIME;
    double limit = earlier(scan->latest + PAUSE, scan->since + LONGEST_HOLD);
    return scan->since <= scan->until ? earlier(limit, scan->until) : limit;
}

int scan_due(const struct scan *scan)
{
    const struct scanner *s = (const struct scanner *)scan;
    return scan->held && (s->level > ONSET ? scan->now > scan_patience(scan) : scan->now != s->stamp);
}

int make_ready(struct scanner *s, size_t routes, size_t attribute_octets)
{
    if (routes && !keys_fit(s, routes, attribute_octets))
        return SCAN_FULL;
    return s->rows_used + routes > (size_t)s->room * (SCAN_MAX_ROWS / SCAN_MAX_KEYS) ? SCAN_DUE : TAKEN;
}

bool opposes_held(struct scanner *s, const uint8_t *esi, bool withdrawn)
{
    if (s->withdrawals_held == (withdrawn ? s->shared.held : 0))
        return false;
    uint32_t number = find_key(s, SCAN_SEGMENT, esi, ESI_OCTETS);
    return number != NONE && s->segments[number].first_group != NONE && s->segments[number].withdrawn != withdrawn;
}

static void pace(struct scanner *s)
{
    struct scan *scan = &s->shared;
    if (scan->now > scan->latest) {
        double silence = scan->now - scan->latest;
        s->level = silence > PAUSE ? 0 : s->level - earlier(s->level, silence * ONSET);
        scan->latest = scan->now;
    }
    s->level = earlier(s->level + 1, 2 * ONSET);
    s->stamp = scan->now;
    if (!scan->held)
        scan->since = scan->latest;
}

static struct group *group_of(struct scanner *s, uint32_t table, const uint8_t *esi, bool withdrawn)
{
    uint32_t segments = s->shared.key_count[SCAN_SEGMENT], groups = s->shared.key_count[SCAN_GROUP];
    uint32_t key[2] = {number_key(s, SCAN_SEGMENT, esi, ESI_OCTETS), table};
    uint32_t number = number_key(s, SCAN_GROUP, (const uint8_t *)key, sizeof key);
    struct segment *segment = &s->segments[key[0]];
    struct group *group = &s->groups[number];
    if (key[0] == segments)
        *segment = (struct segment){.first_group = NONE};
    if (number < groups && group->count)
        return group;
    *group = (struct group){.table = table, .next = NONE};
    *(segment->first_group == NONE ? &segment->first_group : &s->groups[segment->last_group].next) = number;
    segment->last_group = number;
    segment->withdrawn = withdrawn;
    if (!segment->listed)
        s->listed[s->segments_listed++] = key[0];
    segment->listed = true;
    return group;
}

void hold(struct scanner *s, uint32_t table, const uint8_t *body, uint32_t path_id, uint32_t attributes)
{
    uint8_t path[PATH_OCTETS] = {
        [15] = (uint8_t)(path_id >> 24), (uint8_t)(path_id >> 16), (uint8_t)(path_id >> 8), (uint8_t)path_id,
        (uint8_t)(attributes >> 8), (uint8_t)attributes,
    };
    memcpy(path, body, RD_OCTETS);
    memcpy(path + RD_OCTETS, body + RD_OCTETS + ESI_OCTETS, AD_OCTETS - RD_OCTETS - ESI_OCTETS);
    struct group *group = group_of(s, table, body + RD_OCTETS, attributes == SCAN_WITHDRAWN);
    uint32_t row = s->rows_used++;
    s->rows[row].path = number_key(s, SCAN_PATH, path, sizeof path);
    *(group->count++ ? &s->rows[group->last_row].next : &group->first_row) = row;
    group->last_row = row;
    pace(s);
    s->shared.held++;
    s->withdrawals_held += attributes == SCAN_WITHDRAWN;
}

int scan_hold(struct scan *scan, uint32_t table, const uint8_t *body, uint32_t path_id,
              const uint8_t *attributes, size_t size)
{
    struct scanner *s = scanner_of(scan);
    if (opposes_held(s, body + RD_OCTETS, !size))
        return SCAN_HAND_BACK;
    int stop = make_ready(s, 1, size);
    if (stop != TAKEN)
        return stop;
    hold(s, table, body, path_id, size ? number_key(s, SCAN_ATTRIBUTES, attributes, size) : SCAN_WITHDRAWN);
    return SCAN_END;
}

struct taken {
    size_t runs, numbers;
};

static void take_segment(struct scanner *s, uint32_t number, struct taken *taken)
{
    struct segment *segment = &s->segments[number];
    for (; segment->first_group != NONE; segment->first_group = s->groups[segment->first_group].next) {
        struct group *group = &s->groups[segment->first_group];
        s->shared.runs[taken->runs++] = (struct scan_run){number, group->table, group->count, segment->withdrawn};
        s->shared.held -= group->count;
        s->withdrawals_held -= segment->withdrawn ? group->count : 0;
        for (uint32_t row = group->first_row; group->count; group->count--, row = s->rows[row].next)
            s->shared.numbers[taken->numbers++] = (uint16_t)s->rows[row].path;
    }
}

size_t scan_take(struct scan *scan, const uint8_t *esi)
{
    struct scanner *s = scanner_of(scan);
    struct taken taken = {0, 0};
    uint32_t number = esi ? find_key(s, SCAN_SEGMENT, esi, ESI_OCTETS) : NONE;
    if (number != NONE)
        take_segment(s, number, &taken);
    if (!esi || !scan->held) {
        for (uint32_t index = 0; index < s->segments_listed; index++) {
            take_segment(s, s->listed[index], &taken);
            s->segments[s->listed[index]].listed = false;
        }
        s->segments_listed = s->rows_used = 0;
    }
    return taken.runs;
}

/* A dump may hold nothing but MAC or IP routes for minutes. Taken for silence, it would be swept midway. */
bool note_activity(struct scanner *s, uint32_t source, size_t routes)
{
    struct activity *activity = &s->activities[source % SOURCES];
    if (activity->routes >= ROUTES_PER_SIGN && s->shared.now >= activity->told + SECONDS_PER_SIGN) {
        *activity = (struct activity){0, s->shared.now};
        s->shared.busy_source = source;
        return false;
    }
    activity->routes += routes;
    return true;
}
