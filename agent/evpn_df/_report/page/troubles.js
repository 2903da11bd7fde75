// What went wrong, where, and for how long: the worst few, for the first screen.
// A trouble is an event whose parts also have { from, to, ongoing }.

const MOST_TROUBLES = 5;
const NAMED_SEGMENTS = 2;

// The stretches of time in which a PE that had been on the segment was not.
function absences(view, end) {
  const [found, away] = [[], new Map()];
  view.steps.forEach((step, index) => {
    for (const [pe, open] of away) {
      if (!step.load.has(pe)) continue;
      Object.assign(open, { to: step.time, ongoing: false });
      away.delete(pe);
    }
    for (const pe of view.steps[index - 1]?.load.keys() ?? []) {
      if (step.load.has(pe)) continue;
      away.set(pe, { pe, index, from: step.time, to: end, ongoing: true });
      found.push(away.get(pe));
    }
  });
  return found;
}

function troubleParts(report, view) {
  const stepAt = (time) => view.steps.findLastIndex((step) => step.time <= time);
  const exposure = (kind, what) =>
    view[`${kind}s`].map((stretch) => ({ ...stretch, what, kind, gravity: 3 }));
  const told = { "no-df": view.gaps.length, "dual-df": view.overlaps.length };
  const findings = view.findings
    .filter((finding) => !told[finding.kind])
    .map(({ kind, raised, cleared, seconds }) => ({
      what: kind,
      gravity: 2,
      index: stepAt(raised ?? report.end),
      from: raised ?? report.end,
      to: cleared === null ? report.end : raised + seconds,
      ongoing: cleared === null,
    }));
  const left = absences(view, report.end).map((each) => ({ ...each, what: `${each.pe} left`, gravity: 1 }));
  return [...exposure("gap", "No DF"), ...exposure("overlap", "Several DFs"), ...findings, ...left].map(
    (part) => ({ ...part, view, moved: 0 }),
  );
}

function troublesOf(report, views) {
  const [troubles, latest] = [[], new Map()];
  const parts = views.flatMap((view) => troubleParts(report, view));
  for (const part of parts.sort((one, other) => one.from - other.from)) {
    let trouble = latest.get(part.what);
    if (!trouble || part.from - trouble.last > SAME_EVENT_SECONDS || trouble.parts.has(part.view)) {
      trouble = { cause: part.what, first: part, parts: new Map(), ongoing: 0, longest: 0 };
      troubles.push(trouble);
      latest.set(part.what, trouble);
    }
    trouble.last = part.from;
    trouble.parts.set(part.view, part);
    trouble.ongoing += part.ongoing;
    if (!part.ongoing) trouble.longest = Math.max(trouble.longest, lengthOf(part));
  }
  return troubles.sort(
    (one, other) =>
      other.first.gravity - one.first.gravity ||
      Math.sign(other.ongoing) - Math.sign(one.ongoing) ||
      other.parts.size - one.parts.size ||
      other.longest - one.longest,
  );
}

function troubleLength({ parts, ongoing, longest }) {
  const ended = `${parts.size - ongoing > 1 ? "up to " : ""}${duration(longest)}`;
  if (!ongoing) return ended;
  return ongoing === parts.size ? "still so at the end" : `${ended}; ${number(ongoing)} still so at the end`;
}

function troubleCause(report, { view, index, from, gravity }) {
  const fault = report.faults.findLast((each) => each.time <= from);
  if (report.simulated) return gravity === 3 && fault?.description;
  return index === 0 && !view.track.left_out ? "so from its first routes" : causeOf(view.steps[index] ?? view.steps[0]);
}

function troubleTable(report, views, choose) {
  const troubles = troublesOf(report, views);
  const row = (trouble) => {
    const { first, parts } = trouble;
    const names = [...parts.keys()].slice(0, NAMED_SEGMENTS).map((view) => view.track.name);
    const more = parts.size - names.length;
    return [
      [
        first.kind && el(`i.key.${first.kind}`),
        button(".link", trouble.cause, () => choose(trouble)),
        el("div.muted", troubleCause(report, first)),
      ],
      [
        parts.size > 1 && el("div", el("b", counted(parts.size, "segment"))),
        el(parts.size > 1 ? "div.muted" : "div", names.join(", "), more > 0 && ", \u2026"),
      ],
      el("time", report.clock.at(first.from)),
      el(trouble.ongoing ? "b" : "span", troubleLength(trouble)),
    ];
  };
  const rest = troubles.length - MOST_TROUBLES;
  return (
    troubles.length > 0 &&
    el(
      "div",
      { id: "troubles" },
      table(["What went wrong", "Where", "From", "For how long"], troubles.slice(0, MOST_TROUBLES).map(row)),
      rest > 0 && el("p.muted", `And ${number(rest)} more, none graver than these.`),
    )
  );
}
