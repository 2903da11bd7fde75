// How many tags each PE was the DF for, over all the segments shown.

const PALETTE = 6;
const LOAD_COLUMNS = 160;

const colourOf = (report, pe) => `.pe${report.rank.get(pe) % PALETTE}`;

// A little room after the end lets the final state show.
function wholeRun({ start, end }) {
  return { from: start, to: end + ((end - start) * 0.06 || 1) };
}

function columnOf(report, time) {
  const { from, to } = wholeRun(report);
  return Math.floor(((time - from) / (to - from)) * LOAD_COLUMNS);
}

function loadsOf(report, views) {
  const loads = new Map();
  for (const { track, steps } of views) {
    const first = steps.find((step) => !step.starting) ?? steps.at(-1);
    for (const pe of track.pes) {
      if (!loads.has(pe)) loads.set(pe, { pe, first: 0, last: 0, changes: new Float64Array(LOAD_COLUMNS) });
      const load = loads.get(pe);
      let held = 0;
      for (const step of steps) {
        const now = step.load.get(pe) ?? 0;
        load.changes[columnOf(report, step.time)] += now - held;
        held = now;
      }
      load.first += first.load.get(pe) ?? 0;
      load.last += held;
    }
  }
  for (const load of loads.values()) {
    let held = 0;
    load.levels = load.changes.map((change) => (held += change));
  }
  return [...loads.values()].sort((one, other) => report.rank.get(one.pe) - report.rank.get(other.pe));
}

function showLoad(report, { views, pe }) {
  const loads = loadsOf(report, views);
  const total = sum(loads, (load) => load.last);
  const highest = most(loads, (load) => Math.max(...load.levels)) || 1;
  // Where changes were left out, the load is not known.
  const known = most(views, ({ track, steps }) => track.left_out && columnOf(report, steps[0].time));
  const addresses = new Map(report.pes);
  const row = (load) => {
    const steps = [...load.levels]
      .map((level, column) => `V${(1 - level / highest).toFixed(3)}H${column + 1}`)
      .slice(known)
      .join("");
    const address = addresses.get(load.pe);
    return [
      [el(load.pe === pe ? "b.name" : "span.name", load.pe), address !== load.pe && el("div.muted", address)],
      el(
        `div.spark${colourOf(report, load.pe)}`,
        drawing(LOAD_COLUMNS, { area: `M${known} 1${steps}V1Z`, edge: `M${known} 1${steps}` }),
      ),
      number(load.first),
      el("b", number(load.last)),
      total ? `${Math.round((100 * load.last) / total)}%` : "–",
    ];
  };
  paged(find("#load > div"), loads, 8, "No PE to show.", (page) =>
    table(["PE", "Over time", "#Start", "#End", "#Share"], page.map(row)),
  );
}
