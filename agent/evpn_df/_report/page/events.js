// What happened: a simulation's faults, or a replay's changes gathered by their cause.
// An event has a part for each segment that it touched: { view, index, moved, gap, overlap }.

const SAME_EVENT_SECONDS = 1;
const FIRST_ROUTES = "first routes arrived";

const causeOf = (step) => step.causes.join("; ") || "no cause was recorded";

// A PE's A-D routes may come one at a time. They belong to the change that they follow.
function replayParts(view) {
  const starts = (found) => new Map(found.map((stretch) => [stretch.index, stretch]));
  const [gaps, overlaps] = [starts(view.gaps), starts(view.overlaps)];
  const exposure = (stretch) => stretch && { seconds: lengthOf(stretch), ongoing: stretch.ongoing };
  const parts = [];
  view.steps.forEach((step, index) => {
    const [gap, overlap] = [exposure(gaps.get(index)), exposure(overlaps.get(index))];
    const moved = changesDf(view.steps, index)
      ? sum(step.moves, (move) => move.new.length && move.tags.count)
      : 0;
    if (step.loading_from) {
      const feed = step.loading_from;
      if (parts.at(-1)?.feed !== feed) parts.push({ view, index, time: step.time, cause: feed, feed, moved, gap, overlap });
    } else if (step.follows && index > 1 && !gap && !overlap) {
      Object.assign(parts.at(-1), { moved: parts.at(-1).moved + moved, followed: true });
    } else {
      const cause = index || view.track.left_out ? causeOf(step) : FIRST_ROUTES;
      parts.push({ view, index, time: step.time, cause, moved, gap, overlap });
    }
  });
  return parts;
}

function replayEvents(views) {
  const parts = views.flatMap(replayParts);
  const [events, latest] = [[], new Map()];
  for (const part of parts.sort((one, other) => one.time - other.time)) {
    let event = latest.get(part.cause);
    const anew = () => part.time - event.last > SAME_EVENT_SECONDS || event.parts.has(part.view);
    if (!event || (!part.feed && anew())) {
      event = { time: part.time, cause: part.cause, parts: new Map() };
      events.push(event);
      latest.set(part.cause, event);
    }
    event.last = part.time;
    if (!event.parts.has(part.view)) event.parts.set(part.view, part);
    if (part.feed) event.cause = `loaded ${counted(event.parts.size, "segment")} from ${part.feed}`;
  }
  return events;
}

function exposureDuring(fault, found) {
  const within = found.filter((each) => each.from < fault.until && (each.ongoing || each.to > fault.time));
  const seconds = sum(within, (each) => Math.min(each.to, fault.until) - Math.max(each.from, fault.time));
  return within.length > 0 && { seconds, ongoing: within.at(-1).ongoing };
}

function faultEvents(report, { views, narrow }) {
  return report.faults.map((fault) => {
    const partOf = (view) => ({
      view,
      index: view.steps.findIndex((step) => step.time >= fault.time && step.time < fault.until),
      moved: narrow(fault.moved.get(view.track.name))?.count ?? 0,
      gap: exposureDuring(fault, view.gaps),
      overlap: exposureDuring(fault, view.overlaps),
    });
    const touched = views.filter((view) => fault.moved.has(view.track.name));
    return {
      time: fault.time,
      cause: fault.description,
      parts: new Map(touched.map((view) => [view, partOf(view)])),
    };
  });
}

function exposureBadge(parts, kind) {
  const found = parts.map((part) => part[kind]).filter(Boolean);
  if (!found.length) return null;
  const ongoing = found.some((each) => each.ongoing);
  const longest = duration(most(found, (each) => each.seconds));
  return [" ", badge(kind, ongoing ? `${kind}, not cleared` : `${kind} ${longest}`)];
}

const badge = (kind, text) => el("span.badge", el(`i.key.${kind}`), text);

function showEvents(report, selection, choose) {
  const events = report.simulated ? faultEvents(report, selection) : replayEvents(selection.views);
  const row = (event) => {
    const parts = [...event.parts.values()];
    const moved = sum(parts, (part) => part.moved);
    return [
      el("time", report.clock.at(event.time)),
      [
        parts.length ? button(".link", event.cause, () => choose(event)) : event.cause,
        parts.some((part) => part.followed) && el("span.muted", " then more A-D routes"),
        exposureBadge(parts, "gap"),
        exposureBadge(parts, "overlap"),
      ],
      number(parts.length),
      moved ? el("b", number(moved)) : el("span.muted", "0"),
    ];
  };
  paged(find("#events > div"), events, 10, "Nothing happened.", (page) =>
    table(["Time", report.simulated ? "Fault" : "Cause", "#Segments", "#Tags moved"], page.map(row)),
  );
}
