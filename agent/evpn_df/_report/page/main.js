// Reads the content, and redraws the page whenever the filter changes.

const TYPING_MILLISECONDS = 120;

const report = await readReport();
const form = find("#filter");
const timelines = new Timelines(report);

function applyFilter() {
  const { esi, pe, tags, show } = form.elements;
  const wanted = parseTags(tags.value);
  tags.setAttribute("aria-invalid", !wanted);
  if (!wanted) {
    fill(find("#matches"), el("b.unmet", "Tags are a list such as 100, 200-210."));
    return;
  }
  const selection = select(report, {
    esi: esi.value.trim().toLowerCase(),
    pe: pe.value,
    tags: wanted,
    show: show.value,
  });
  const { views, unsearched } = selection;
  fill(
    find("#matches"),
    `${number(views.length)} of ${counted(report.tracks.length, "segment")}`,
    unsearched > 0 && el("b", `; ${number(unsearched)} not searched, since their tag lists were cut`),
  );
  const choose = (event) => timelines.show(selection, event);
  showSummary(report, selection, choose);
  showFindings(report, selection, choose);
  showEvents(report, selection, choose);
  showLoad(report, selection);
  timelines.show(selection);
}

let pending = 0;
function applyFilterSoon() {
  clearTimeout(pending);
  pending = setTimeout(applyFilter, TYPING_MILLISECONDS);
}

form.addEventListener("input", applyFilterSoon);
form.addEventListener("reset", applyFilterSoon);
form.addEventListener("submit", (event) => event.preventDefault());
for (const [name, address] of report.pes) {
  form.elements.pe.add(new Option(name === address ? name : `${name} (${address})`, name));
}

const cut = report.tracks.filter((track) => track.cut).length;
const notices = present([
  report.notices,
  cut > 0 &&
    `The tag lists of ${counted(cut, "segment")} were cut to keep this page small. Their counts are exact, ` +
      `but the tag filter passes over them.${report.simulated ? "" : " Replay with --tags to follow a few tags everywhere."}`,
]);
fill(
  find("#notices"),
  notices.map((text) => el("p.notice", text)),
);
if (report.tracks.length) {
  find("#inputs").append(
    el("div", el("dt", report.simulated ? "Simulated time" : "Period"), el("dd", report.clock.period)),
  );
}
find("#unread").remove();
find("main").hidden = false;
showChecks(report);
applyFilter();
