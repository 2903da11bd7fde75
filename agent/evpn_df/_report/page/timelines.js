// A timeline for each segment. All of them show the same range of time.

const TRACKS_PER_PAGE = 20;
const SHORTEST_RANGE = 0.01;
const LEAST_DRAG_PIXELS = 6;

class Timelines {
  constructor(report) {
    this.report = report;
    this.range = wholeRun(report);
    this.cards = [];
    const width = () => this.range.to - this.range.from;
    const shift = (part) => this.zoom(this.range.from + width() * part, width());
    const stretch = (factor) => {
      const chosen = this.cards.find((card) => card.selected !== null)?.step.time;
      const middle =
        chosen >= this.range.from && chosen <= this.range.to ? chosen : this.range.from + width() / 2;
      this.zoom(middle - (width() * factor) / 2, width() * factor);
    };
    const actions = {
      earlier: () => shift(-0.5),
      later: () => shift(0.5),
      in: () => stretch(1 / 3),
      out: () => stretch(3),
      whole: () => this.zoom(report.start, Infinity),
    };
    for (const control of find("#zoom").children) control.addEventListener("click", actions[control.name]);
    let drawnWidth = 0;
    new ResizeObserver(([{ contentRect }]) => {
      if (contentRect.width !== drawnWidth) requestAnimationFrame(() => this.draw());
      drawnWidth = contentRect.width;
    }).observe(find("#zoom").parentElement);
  }

  // With an event, only the segments that it touched are shown, the worst first and with that change open.
  show(selection, event = null) {
    const views = selection.views.filter((view) => !event || event.parts.has(view));
    const effect = (view) => {
      const { gap, overlap, moved } = event.parts.get(view);
      return gap || overlap ? 2 : Math.sign(moved);
    };
    if (event) views.sort((one, other) => effect(other) - effect(one));
    const showAll = () => {
      this.show(selection);
      find("#timelines h2").focus();
    };
    find("#chosen").hidden = !event;
    if (event) {
      const count = `${number(views.length)} of ${counted(selection.views.length, "segment")}: `;
      fill(find("#chosen"), el("span", count, el("b", event.cause)), button("", "Show all", showAll));
    }
    this.cards = [];
    paged(find("#tracks"), views, TRACKS_PER_PAGE, "No segment to show.", (page) => {
      this.cards = page.map((view) => new Card(this, view, selection.pe));
      this.draw();
      return this.cards.map((card) => card.element);
    });
    if (!event) return;
    const { index } = event.parts.get(views[0]);
    if (index >= 0) this.cards[0].pick(index);
    find("#timelines").scrollIntoView();
  }

  zoom(from, width) {
    const whole = wholeRun(this.report);
    const span = Math.min(Math.max(width, SHORTEST_RANGE), whole.to - whole.from);
    const start = Math.max(whole.from, Math.min(from, whole.to - span));
    this.range = { from: start, to: start + span };
    this.draw();
  }

  draw() {
    const tracks = find("#tracks");
    const labels = parseFloat(getComputedStyle(tracks).getPropertyValue("--labels"));
    this.scale = scaleOf(this.range, Math.max(tracks.clientWidth - labels, 100));
    for (const card of this.cards) card.draw();
  }
}

class Card {
  constructor(timelines, view, pe) {
    Object.assign(this, { timelines, view, pe, selected: null, report: timelines.report });
    const { track } = view;
    const about = [...(track.name === track.esi ? [] : [track.esi]), ...track.about];
    const flag = (kind, found) => found.length > 0 && badge(kind, counted(found.length, kind));
    this.plot = el("div.plot", { onpointerdown: (event) => this.drag(event) });
    this.detail = el("div.detail", { "aria-live": "polite" });
    this.element = el(
      "article.track",
      { "aria-label": track.name, onkeydown: (event) => this.key(event) },
      el(
        "div.title",
        el("h3.esi", track.name),
        flag("gap", view.gaps),
        flag("overlap", view.overlaps),
        view.findings.length > 0 && el("span.badge", counted(view.findings.length, "finding")),
        el("span.muted", about.join(" · ")),
        finalState(this.report, view),
      ),
      this.plot,
      this.detail,
    );
  }

  get step() {
    return this.view.steps[this.selected];
  }

  draw() {
    const { report, view } = this;
    const { scale } = this.timelines;
    const pick = (index) => this.pick(index);
    const row = (selector, name, content) =>
      el(`div.row${selector}`, el("span.name", { title: name }, name), el("div.lane", content));
    const rule = (selector, time) =>
      time >= scale.from &&
      time <= scale.to &&
      el(`i.rule${selector}`, { style: { left: percent(scale, scale.x(time)) } });
    const before = (time, ...texts) => {
      const [left, right] = [scale.x(view.track.since), scale.x(time)];
      return (
        right > left && [
          el("i.before", { style: placed(scale, left, right) }),
          label(scale, { left, right }, ".absent", ...texts),
        ]
      );
    };
    const highest = most(view.steps, (step) => tagsHeld(step) + (step.gap?.count ?? 0));
    const elected = view.steps.find((step) => !step.starting)?.time ?? Infinity;
    const faults = new Map(
      report.faults.map(({ time }) => [Math.round(scale.x(time) / THINNEST_PIXELS), time]),
    );
    const focused = this.plot.contains(document.activeElement);
    fill(
      this.plot,
      el(
        "div.backdrop",
        view.track.left_out
          ? before(
              view.steps[0].time,
              `${counted(view.track.left_out, "earlier change")} left out`,
              "left out",
            )
          : before(elected, "starting"),
        ticksOf(scale).times.map((time) => rule("", time)),
        [...faults.values()].map((time) => rule(".fault", time)),
        this.step && rule(".cursor", this.step.time),
      ),
      row(".markers", "Changes", markerLane(report, view, scale, this.selected, pick)),
      view.track.pes.map((pe) =>
        row(colourOf(report, pe) + (pe === this.pe ? ".wanted" : ""), pe, peLane(view, pe, scale, highest)),
      ),
      view.gaps.length > 0 && row(".gaps", "No DF", stretchLane("gap", view.gaps, scale, pick)),
      view.overlaps.length > 0 &&
        row(".overlaps", "Several DFs", stretchLane("overlap", view.overlaps, scale, pick)),
      row(".axis", "", axis(report, scale)),
    );
    if (focused) this.focusMarker();
  }

  focusMarker(marker = this.plot.querySelector(".marker[tabindex='0']")) {
    marker?.focus({ preventScroll: true });
  }

  // `control` names the button that keeps the focus. Otherwise the change's marker gets it.
  pick(index, control = null) {
    const { timelines, view } = this;
    const last = view.steps.length - 1;
    this.selected = Math.max(0, Math.min(index, last));
    const { time } = this.step;
    const { from, to } = timelines.range;
    if (time < from || time > to) timelines.zoom(time - (to - from) / 2, to - from);
    else this.draw();
    const move = (name, by) =>
      button("", name, () => this.pick(this.selected + by, name), {
        name,
        "aria-disabled": !view.steps[this.selected + by] && "true",
      });
    const heading = [
      el("time", this.report.clock.at(time)),
      el("span.muted", `change ${number(this.selected + 1)} of ${number(last + 1)}`),
    ];
    fill(
      this.detail,
      el(
        "div.heading",
        el("h4", heading),
        el(
          "div",
          move("Previous", -1),
          move("Next", 1),
          button("", "Close", () => this.close()),
        ),
      ),
      changeDetail(this.report, view, this.selected),
    );
    if (control) this.detail.querySelector(`[name=${control}]`).focus();
    else this.focusMarker();
  }

  close() {
    const position = this.markers().findIndex((marker) => marker.tabIndex === 0);
    this.selected = null;
    fill(this.detail);
    this.draw();
    this.focusMarker(this.markers()[position]);
  }

  markers() {
    return [...this.plot.querySelectorAll(".marker")];
  }

  key(event) {
    if (event.key === "Escape" && this.step) this.close();
    if (!event.target.matches(".marker") || event.altKey || event.metaKey) return;
    const targets = { ArrowLeft: this.selected - 1, ArrowRight: this.selected + 1, Home: 0, End: Infinity };
    if (!(event.key in targets)) return;
    event.preventDefault();
    if (this.step || !event.key.startsWith("Arrow")) this.pick(targets[event.key]);
    else event.target.click();
  }

  drag(down) {
    const backdrop = this.plot.firstChild;
    const { left, width } = backdrop.getBoundingClientRect();
    if (down.button || down.clientX < left || down.target.closest(".marker")) return;
    const { from, to } = this.timelines.range;
    const span = (event) =>
      [down, event]
        .map(({ clientX }) => Math.max(0, Math.min(clientX - left, width)))
        .sort((one, other) => one - other);
    const brush = backdrop.appendChild(el("i.brush"));
    const dragging = new AbortController();
    const on = (name, listener) => addEventListener(name, listener, { signal: dragging.signal });
    const stop = () => {
      dragging.abort();
      brush.remove();
    };
    on("pointermove", (event) => Object.assign(brush.style, placed({ width }, ...span(event))));
    on("pointercancel", stop);
    on("pointerup", (event) => {
      stop();
      const [first, last] = span(event);
      const perPixel = (to - from) / width;
      if (last - first >= LEAST_DRAG_PIXELS)
        this.timelines.zoom(from + first * perPixel, (last - first) * perPixel);
    });
  }
}
