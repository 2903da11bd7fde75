// The rows of a timeline. Whatever is closer than a few pixels is drawn as one, so a flapping segment
// costs no more than a quiet one. A scale is { from, to, width, x(time) }, in seconds and pixels.

const TICK_STEPS = [
  0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900,
];
const LONG_TICK_STEPS = [0.5, 1, 2, 3, 6, 12].map((hours) => hours * 3600);
const TICK_PIXELS = 105;
const MARKER_PIXELS = 22;
const THINNEST_PIXELS = 5;
const CHARACTER_PIXELS = 7;

function scaleOf({ from, to }, width) {
  const x = (time) => Math.max(0, Math.min(width, ((time - from) / (to - from)) * width));
  return { from, to, width, x };
}

// In percent, so that a timeline also fits the paper that it is printed on.
const percent = (scale, pixels) => `${(100 * pixels) / scale.width}%`;
const placed = (scale, left, right) => ({ left: percent(scale, left), width: percent(scale, right - left) });

function ticksOf(scale) {
  const least = ((scale.to - scale.from) * TICK_PIXELS) / scale.width;
  const step =
    [...TICK_STEPS, ...LONG_TICK_STEPS].find((each) => each >= least) ?? Math.ceil(least / 86400) * 86400;
  const times = [];
  for (let tick = Math.ceil(scale.from / step); tick * step < scale.to; tick += 1) times.push(tick * step);
  return { step, times };
}

function axis(report, scale) {
  const { step, times } = ticksOf(scale);
  const fits = (time) => scale.x(time) < scale.width - 40;
  return times
    .filter(fits)
    .map((time) =>
      el("span.tick", { style: { left: percent(scale, scale.x(time)) } }, report.clock.tick(time, step)),
    );
}

// The pixels over which `valueOf(step)` stays the same. A value of undefined draws nothing.
function runsOf(steps, scale, valueOf) {
  const runs = [];
  steps.forEach((step, index) => {
    const [left, right] = [scale.x(step.time), scale.x(steps[index + 1]?.time ?? Infinity)];
    const [value, last] = [valueOf(step), runs.at(-1)];
    if (right === left) return;
    if (last && last.value === value) last.right = right;
    else if (last && right - last.left < 1)
      Object.assign(last, { right, value: value > (last.value ?? -1) ? value : last.value });
    else runs.push({ left, right, value });
  });
  return runs;
}

function label(scale, { left, right }, selector, ...choices) {
  const text = choices.find((each) => each.length * CHARACTER_PIXELS + 10 < right - left);
  return text && el(`span.label${selector}`, { style: placed(scale, left, right) }, text);
}

function peLane(view, pe, scale, highest) {
  const runs = runsOf(view.steps, scale, (step) => step.load.get(pe));
  const [held, idle] = [runs.filter((run) => run.value), runs.filter((run) => run.value === 0)];
  const shareTop = (run) => (0.92 - (0.2 * run.value) / highest).toFixed(3);
  const line = (run, y) => `M${run.left.toFixed(1)} ${y}H${run.right.toFixed(1)}`;
  const box = (run, top) => `${line(run, top)}V1H${run.left.toFixed(1)}Z`;
  const words = (run) => {
    if (run.value === undefined) return label(scale, run, ".absent", "no ES route");
    return (
      run.value > 0 &&
      label(scale, run, "", `DF for ${counted(run.value, "tag")}`, counted(run.value, "tag"), "DF")
    );
  };
  return [
    drawing(scale.width, {
      area: held.map((run) => box(run, 0)).join(""),
      solid: held.map((run) => box(run, shareTop(run))).join(""),
      edge: idle.map((run) => line(run, 0.45)).join(""),
    }),
    runs.map(words),
  ];
}

// A stretch is never thinner than can be seen, however short it was.
function stretchLane(kind, found, scale, pick) {
  const blocks = [];
  for (const stretch of found) {
    const to = stretch.ongoing ? Infinity : stretch.to;
    if (to < scale.from || stretch.from > scale.to) continue;
    const left = Math.min(scale.x(stretch.from), scale.width - THINNEST_PIXELS);
    const right = Math.max(scale.x(to), left + THINNEST_PIXELS);
    if (blocks.at(-1)?.right + 2 > left) Object.assign(blocks.at(-1), { right }).stretches.push(stretch);
    else blocks.push({ left, right, stretches: [stretch] });
  }
  return blocks.map((block, position) => {
    const [first, ...others] = block.stretches;
    const lasted = first.ongoing ? "not cleared" : duration(lengthOf(first));
    const brief = others.length ? counted(block.stretches.length, kind) : lasted;
    const full = others.length ? brief : `${counted(first.count, "tag")}, ${lasted}`;
    const after = { left: block.right, right: blocks[position + 1]?.left ?? scale.width };
    const properties = {
      style: placed(scale, block.left, block.right),
      title: full,
      onclick: () => pick(first.index),
    };
    return [
      el(`span.stretch.${kind}`, properties),
      label(scale, block, ".inside", full) ||
        label(scale, after, "", full, brief) ||
        label(scale, block, ".inside", brief),
    ];
  });
}

// One button for each cluster of changes. Only one is a tab stop: arrow keys reach every change.
function markerLane(report, view, scale, selected, pick) {
  const clusters = [];
  view.steps.forEach((step, index) => {
    if (step.time < scale.from || step.time > scale.to) return;
    const x = scale.x(step.time);
    if (x - clusters.at(-1)?.x < MARKER_PIXELS) clusters.at(-1).indexes.push(index);
    else clusters.push({ x, indexes: [index] });
  });
  const stop = clusters.find(({ indexes }) => indexes.includes(selected)) ?? clusters[0];
  return clusters.map((cluster) => {
    const { x, indexes } = cluster;
    const moving = indexes.find((index) => changesDf(view.steps, index));
    const step = view.steps[moving ?? indexes[0]];
    const more = indexes.length > 1 ? ` (one of ${counted(indexes.length, "change")})` : "";
    const text = `${report.clock.at(step.time)} ${causeOf(step)}${more}`;
    const count = indexes.length > 1 && el("sup", indexes.length > 9 ? "9+" : indexes.length);
    return button(
      ".marker",
      [el(`i.key.${moving === undefined ? "other" : "moved"}`), count],
      () => pick(moving ?? indexes[0]),
      {
        style: { left: percent(scale, x) },
        title: text,
        "aria-label": text,
        "aria-expanded": String(indexes.includes(selected)),
        tabindex: cluster === stop ? 0 : -1,
      },
    );
  });
}
