// The verdict and its figures, the findings, and a simulation's expectations.

function verdict(report, views) {
  if (!views.length)
    return ["", report.tracks.length ? "No segment matches the filter." : "No segment was found."];
  const having = (test) => views.filter(test).length;
  const states = [
    ["gaps", "no DF"],
    ["overlaps", "several DFs"],
  ];
  const sentences = states.flatMap(([kind, state]) => {
    const ever = having((view) => view[kind].length);
    const still = having((view) => view[kind].at(-1)?.ongoing);
    const longest = most(views, (view) => most(view[kind], lengthOf));
    if (!ever) return [];
    if (still === ever) return `Tags were left with ${state} on ${counted(ever, "segment")}.`;
    const ending = still ? `, and were left so on ${number(still)}` : `, for up to ${duration(longest)}`;
    return `Tags had ${state} on ${counted(ever, "segment")}${ending}.`;
  });
  const standing = sum(views, (view) => view.findings.filter((finding) => finding.cleared === null).length);
  const unmet = report.checks.filter((check) => !check.met).length;
  const bad = sentences.length + standing + unmet > 0;
  const where = having((view) => view.track.left_out) ? " in the changes that were kept" : "";
  if (!sentences.length) sentences.push(`No gap or overlap was seen${where}.`);
  if (standing)
    sentences.push(`${counted(standing, "finding")} ${standing === 1 ? "stands" : "stand"} at the end.`);
  if (unmet) sentences.push(`${counted(unmet, "expectation")} failed.`);
  return [bad ? ".bad" : ".good", sentences.join(" ")];
}

function showSummary(report, { views }, choose) {
  const tile = (label, value, note, key) =>
    el(
      "div.tile",
      el("dt", key && el(`i.key.${key}`), label),
      el("dd", el("b", number(value)), el("span", note)),
    );
  const uncleared = (count, all) =>
    count > 0 && (count === all ? "not cleared" : `${number(count)} not cleared`);
  const changed = views.filter(SHOWN.changed).length;
  const exposure = (label, kind) => {
    const found = views.flatMap((view) => view[`${kind}s`]);
    const ended = found.filter((each) => !each.ongoing);
    const notes = present([
      ended.length > 0 && `longest ${duration(most(ended, lengthOf))}`,
      uncleared(found.length - ended.length, found.length),
    ]);
    return tile(label, found.length, notes.join(", "), kind);
  };
  const findings = views.flatMap((view) => view.findings);
  const standing = findings.filter((finding) => finding.cleared === null).length;
  const [tone, text] = verdict(report, views);
  fill(
    find("#summary"),
    el(`p.verdict${tone}`, text),
    troubleTable(report, views, choose),
    !report.simulated &&
      el(
        "p.muted",
        "This is the election that the recorded routes imply. Routers take time to act on a change, which a recording does not show.",
      ),
    el(
      "dl.tiles",
      tile(
        "Segments",
        views.length,
        `on ${counted(new Set(views.flatMap((view) => view.track.pes)).size, "PE")}`,
      ),
      tile(
        "Changes of DF",
        sum(views, (view) => view.changes),
        changed > 0 && `on ${counted(changed, "segment")}`,
      ),
      exposure("Gaps", "gap"),
      exposure("Overlaps", "overlap"),
      report.simulated
        ? tile("Findings", standing, "at the end")
        : tile(
            "Findings",
            findings.length,
            uncleared(standing, findings.length) || (findings.length > 0 && "cleared"),
          ),
    ),
  );
}

function findingPeriod(finding, { at }) {
  const note = (text) => el("div.muted", text);
  const often = finding.times > 1 ? `${number(finding.times)} times` : "";
  if (finding.cleared === null) {
    const since =
      finding.raised !== null &&
      note(often ? `${often} since ${at(finding.raised)}` : `since ${at(finding.raised)}`);
    return [el("b", "Stands at the end"), since];
  }
  const lasted = `${often && `${often}, `}${duration(finding.seconds)}${often && " in all"}`;
  return [`Cleared ${at(finding.cleared)}`, note(`${lasted}, from ${at(finding.raised)}`)];
}

function showFindings(report, { views }, choose) {
  const row = ({ view, finding }) => {
    const index = view.steps.findLastIndex((step) => step.time <= (finding.raised ?? report.end));
    const event = { cause: finding.kind, parts: new Map([[view, { index }]]) };
    return [
      el(`span.kind${finding.cleared === null ? ".standing" : ""}`, finding.kind),
      button(".link.esi", view.track.name, () => choose(event)),
      [finding.message, finding.tags && el("div", namedTags(finding.tags))],
      findingPeriod(finding, report.clock),
    ];
  };
  const list = (selector, which) => {
    const past = ({ finding }) => finding.cleared !== null;
    const found = views
      .flatMap((view) => view[which].map((finding) => ({ view, finding })))
      .sort((one, other) => past(one) - past(other) || one.finding.raised - other.finding.raised);
    paged(find(selector), found, 5, "None.", (page) =>
      table(["Kind", "Segment", "Finding", "When"], page.map(row)),
    );
    return found.length;
  };
  // The order of a table dump raises findings that no router ever had. They are kept apart, and not counted.
  const [lasting, opening] = [
    list("#findings > div", "findings"),
    list("#findings details > div", "openingFindings"),
  ];
  fill(
    find("#findings summary"),
    `${counted(opening, "finding")} came and went while the first routes arrived`,
  );
  find("#findings details").hidden = !opening;
  find("#findings > div").hidden = !lasting;
  find("#findings").hidden = !lasting && !opening;
}

function showChecks({ checks }) {
  const row = (check) => [
    el(check.met ? "span.met" : "b.unmet", check.met ? "Met" : "Failed"),
    check.expected,
    check.found,
  ];
  find("#checks").hidden = !checks.length;
  if (checks.every((check) => check.met)) find("main").append(find("#checks"));
  paged(
    find("#checks > div"),
    checks.toSorted((one, other) => one.met - other.met),
    10,
    "",
    (page) => table(["Result", "Expected", "Found"], page.map(row)),
  );
}
