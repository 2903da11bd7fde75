// The words beneath a timeline: one change with its cause, and the state at the end.

const pesText = (pes) => pes.join(" + ") || "none";

function changeDetail(report, view, index) {
  const step = view.steps[index];
  const fact = (name, ...values) => present(values).length > 0 && [el("dt", name), el("dd", ...values)];
  const line = (...parts) => el("div", ...parts);
  const state = (kind, name) => {
    const stretch = view[`${kind}s`].findLast((each) => each.index <= index && each.to >= step.time);
    const part = stretch && [
      " ",
      badge(kind, stretch.ongoing ? `${kind}, not cleared` : `${kind} ${duration(lengthOf(stretch))}`),
    ];
    return step[kind] && fact(name, namedTags(step[kind]), part);
  };
  const moves = step.moves.map((move) =>
    line(el("b", `${pesText(move.old)} → ${pesText(move.new)}`), namedTags(move.tags)),
  );
  const loads = [...step.load].map(([pe, count]) =>
    el("span.load", el("span.name", pe), ` ${counted(count, "tag")}`),
  );
  return el(
    "dl.facts",
    fact("Cause", step.causes.length ? step.causes.map((cause) => line(cause)) : causeOf(step)),
    step.changes > 1 && fact("First routes", `${counted(step.changes, "change")} are shown as one`),
    fact("DF", moves.length ? moves : index > 0 && "no tag moved"),
    state("gap", step.starting ? "No DF yet" : "No DF"),
    state("overlap", "Several DFs"),
    fact("Load after", loads),
    fact(
      "Notes",
      step.notes.map((note) => line(note)),
    ),
  );
}

function finalState(report, view) {
  if (!view.final.length) return null;
  const backup = (cell) => (report.simulated ? [] : [cell]);
  const row = ({ pes, bdf, tags }) => [
    pesText(pes),
    ...backup(bdf ?? "none"),
    number(tags.count),
    tagsElement(tags),
  ];
  const content = el("div");
  const ontoggle = () =>
    paged(content, view.final, 20, "", (page) =>
      table(["DF", ...backup("BDF"), "#Count", "Tags"], page.map(row)),
    );
  return el("details", { ontoggle }, el("summary", "Tags at the end"), content);
}
