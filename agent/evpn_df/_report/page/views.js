// The report as the filter leaves it. A view is one segment's track, narrowed to the tags asked for.

async function readReport() {
  const packed = atob(find("#content").textContent);
  const octets = new Uint8Array(packed.length);
  for (let at = 0; at < packed.length; at += 1) octets[at] = packed.charCodeAt(at);
  const inflated = new Blob([octets]).stream().pipeThrough(new DecompressionStream("deflate"));
  const { report, lists } = await new Response(inflated).json();
  const resolve = (holder) => (holder.tags = lists[holder.tags] ?? null);
  report.findings.forEach(resolve);
  for (const fault of report.faults) {
    fault.moved = new Map(Object.entries(fault.moved).map(([name, position]) => [name, lists[position]]));
  }
  // The last fault's consequences include those at the very end.
  if (report.faults.length) report.faults.at(-1).until = Infinity;
  report.rank = new Map(report.pes.map(([name], position) => [name, position]));
  for (const track of report.tracks) {
    const pes = new Set();
    track.final.forEach(resolve);
    for (const step of track.steps) {
      step.moves.forEach(resolve);
      [step.gap, step.overlap] = [lists[step.gap] ?? null, lists[step.overlap] ?? null];
      step.load = new Map(Object.entries(step.load));
      for (const pe of step.load.keys()) pes.add(pe);
    }
    track.pes = [...pes].sort((one, other) => report.rank.get(one) - report.rank.get(other));
    track.cut =
      track.final.some((share) => isCut(share.tags)) || track.steps.some((step) => listsOf(step).some(isCut));
  }
  report.clock = clockOf(report);
  return report;
}

const listsOf = (step) => [step.gap, step.overlap, ...step.moves.map((move) => move.tags)].filter(Boolean);

const narrowEach = (holders, narrow) =>
  holders.map((each) => ({ ...each, tags: narrow(each.tags) })).filter((each) => each.tags);

// Each step's load for the wanted tags: that at the end, with the later moves undone.
function narrowedSteps(track, final, narrow) {
  const held = new Map();
  const add = (pes, count) => pes.forEach((pe) => held.set(pe, (held.get(pe) ?? 0) + count));
  for (const share of final) add(share.pes, share.tags.count);
  const undo = (step) => {
    const load = new Map([...step.load.keys()].map((pe) => [pe, held.get(pe) ?? 0]));
    const moves = narrowEach(step.moves, narrow);
    for (const move of moves) {
      add(move.new, -move.tags.count);
      add(move.old, move.tags.count);
    }
    return { ...step, load, moves, gap: narrow(step.gap), overlap: narrow(step.overlap) };
  };
  return track.steps.toReversed().map(undo).reverse();
}

// The stretches of time in which some tag was in the state `kind`. One of no length is only the order of
// two events with the same time, unless it is how the run ends.
function stretches(steps, kind, end) {
  const found = [];
  let open = null;
  steps.forEach((step, index) => {
    if (step[kind] && !step.starting) {
      open ??= { index, from: step.time, count: 0 };
      open.count = Math.max(open.count, step[kind].count);
    } else if (open) {
      if (step.time > open.from) found.push({ ...open, to: step.time, ongoing: false });
      open = null;
    }
  });
  return open ? [...found, { ...open, to: end, ongoing: true }] : found;
}

const lengthOf = (stretch) => stretch.to - stretch.from;
const tagsHeld = (step) => sum([...step.load.values()], (count) => count);

// The first election replaces no DF, and a feed's first table only completes the picture.
const changesDf = (steps, index) =>
  steps[index].moves.length > 0 && !steps[index - 1]?.starting && !steps[index].loading_from;

function viewOf(report, track, narrow, byTag) {
  const final = narrowEach(track.final, narrow);
  const steps = byTag ? narrowedSteps(track, final, narrow) : track.steps;
  if (byTag && !final.length && !steps.some((step) => step.gap || tagsHeld(step))) return null;
  return {
    track,
    steps,
    final,
    gaps: stretches(steps, "gap", report.end),
    overlaps: stretches(steps, "overlap", report.end),
    changes: steps.filter((_, index) => changesDf(steps, index)).length,
    findings: [],
    openingFindings: [],
  };
}

const SHOWN = {
  all: () => true,
  changed: (view) => view.changes,
  gaps: (view) => view.gaps.length,
  overlaps: (view) => view.overlaps.length,
  findings: (view) => view.findings.length,
};

// Vendors group an ESI's digits differently, so what lies between them does not count.
function namesTrack(text, track) {
  const bare = (esi) => esi.replace(/^0x|[\s:.-]/g, "");
  return track.name.toLowerCase().includes(text) || bare(track.esi).includes(bare(text));
}

function trouble(view) {
  const bad = [...view.gaps, ...view.overlaps];
  if (bad.some((stretch) => stretch.ongoing)) return 4;
  if (bad.length) return 3;
  return view.findings.length ? 2 : Math.min(view.changes, 1);
}

// The views that pass the filter, the most troubled first.
function select(report, filter) {
  const byTag = filter.tags.length > 0;
  const narrow = narrowingTo(filter.tags);
  const named = report.tracks.filter(
    (track) => namesTrack(filter.esi, track) && (!filter.pe || track.pes.includes(filter.pe)),
  );
  const searchable = named.filter((track) => !(byTag && track.cut));
  const narrowed = searchable.map((track) => viewOf(report, track, narrow, byTag)).filter(Boolean);
  const byEsi = new Map(narrowed.map((view) => [view.track.esi, view]));
  for (const finding of report.findings) {
    const tags = narrow(finding.tags);
    if (tags || !finding.tags)
      byEsi.get(finding.esi)?.[finding.opening ? "openingFindings" : "findings"].push({ ...finding, tags });
  }
  const views = narrowed.filter(SHOWN[filter.show]);
  for (const view of views) view.trouble = trouble(view);
  views.sort((one, other) => other.trouble - one.trouble);
  return { views, narrow, pe: filter.pe, unsearched: named.length - searchable.length };
}
