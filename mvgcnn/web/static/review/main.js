// The review page: its parts, its keys and its buttons.

import { call } from "../api.js";
import { clamp, oncePerFrame, onDrag } from "../canvas.js";
import { byId, element, showText, startWith } from "../dom.js";
import { bindKeys, historyKeys } from "../keys.js";
import { BlindCheck } from "./blind.js";
import { drawDetail } from "./detail.js";
import { hideGradcamUnless, showGradcam } from "./gradcam.js";
import { Labelling, stateKeys } from "./labelling.js";
import { Hypnogram } from "./hypnogram.js";
import { drawHour, drawOverview } from "./overview.js";
import { Saver } from "./saver.js";
import { fillHeader, offerRegions, showBlindEpoch, showEpoch, swatch } from "./sidebar.js";
import { Signals } from "./signals.js";
import { showStatistics } from "./statistics.js";
import { Span } from "./strips.js";
import { View } from "./view.js";

let hypnogram, view, signals, saver, labelling, check, redraw;

function draw() {
  const tile = signals.tile(view.row);
  if (tile) offerRegions(tile.calcium?.names ?? [], view, redraw);
  if (tile || signals.failure) {
    showText(byId("problem"), tile?.problems.join("\n") ?? signals.failure);
  }
  document.body.classList.toggle("blind", view.isBlind);
  byId("blind").lastChild.textContent = view.isBlind ? "Leave the blind check" : "Blind check";
  hideGradcamUnless(view.isBlind ? null : view.row);
  if (view.isBlind) {
    showBlindEpoch(check);
  } else {
    showEpoch(hypnogram, view);
    drawOverview(byId("overview"), hypnogram, view);
    drawHour(byId("hour"), hypnogram, view, signals);
  }
  drawDetail(byId("detail"), hypnogram, view, signals);
  byId("detail").ariaBusy = String(!view.around(view.row).every((row) => signals.tile(row)));
  signals.fetchMissing();
}

/** Wrap what a key, a button or the mouse does. A text that it returns is shown as a hint. */
const always = (action) => (...args) => {
  const hint = action(...args);
  if (view.isBlind && !check.advance()) {
    check.stop();
    statistics();
  }
  showText(byId("hint"), typeof hint === "string" ? hint : "");
  signals.fetchMissing();
  redraw();
};

const NOT_WHEN_BLIND = "That is off during the blind check. Label this epoch, or leave with b.";

/** The same for what would spoil a blind check. */
const act = (action) => always((...args) => (view.isBlind ? NOT_WHEN_BLIND : action(...args)));

const move = (step, options) => act(() => view.goTo(view.row + step, options));

const jump = (step, fits, what) =>
  act(() => {
    const row = hypnogram.find(view.row, step, fits);
    if (row === null) return `There is no ${step > 0 ? "later" : "earlier"} ${what}.`;
    view.goTo(row);
  });

const nextDoubt = (step) =>
  jump(step, (row) => hypnogram.needsReview(row), "doubtful epoch to review");
const nextTransition = (step) => jump(step, (row) => hypnogram.isTransition(row), "transition");
const confirm = act(() => labelling.confirm());
const label = (state) => always(() => labelling.label(state));
const undo = always(() => (view.isBlind && !check.done ? NOT_WHEN_BLIND : labelling.undo()));
const blind = always(() => (view.isBlind ? check.stop() : check.start()));
const redo = act(() => labelling.redo());
const remove = act(() => labelling.remove());
const mark = act(() => {
  view.toggleMark();
  if (view.isMarked) return "Go to the other end of the range, and label it. Esc drops it.";
});
const goToSubject = act((row) => {
  view.dropRange();
  view.goTo(row);
});
const gradcam = act(() => showGradcam(hypnogram, view.row, redraw));
const statistics = act(() => saver.untilSaved().then(() => showStatistics(hypnogram, view.row)));

function keyBindings() {
  const labels = stateKeys(hypnogram).filter(([key]) => key);
  const labelKeys = labels.map(([key, state]) => [key, label(state)]);
  const scale = (factor) => always(() => view.magnify(factor));
  return [
    {
      title: `Label as ${
        labels.map(([, state]) => hypnogram.title(state)).join(", ")
      }, and move on`,
      keys: Object.fromEntries(labelKeys),
    },
    { title: "Confirm the model's label, and move on", keys: { Enter: confirm } },
    { title: "Remove your label", keys: { Backspace: remove, Delete: remove } },
    { title: "One epoch back or on", keys: { ArrowLeft: move(-1), ArrowRight: move(1) } },
    { title: "Ten epochs back or on", keys: { ArrowUp: move(-10), ArrowDown: move(10) } },
    { title: "The first or the last epoch", keys: { Home: move(-Infinity), End: move(Infinity) } },
    {
      title: "The next or the previous doubtful epoch",
      keys: { d: nextDoubt(1), "Shift+d": nextDoubt(-1) },
    },
    {
      title: "The next or the previous transition",
      keys: { t: nextTransition(1), "Shift+t": nextTransition(-1) },
    },
    {
      title: "Choose a range, which the next label fills. Shift and a click do that too.",
      keys: {
        "Shift+ArrowLeft": move(-1, { extend: true }),
        "Shift+ArrowRight": move(1, { extend: true }),
      },
    },
    {
      title: "Start a range that grows with every move; drop it",
      keys: { m: mark, Escape: act(() => view.dropRange()) },
    },
    ...historyKeys(undo, redo),
    {
      title: "Larger or smaller traces",
      keys: { "+": scale(1.4), "=": scale(1.4), "-": scale(1 / 1.4) },
    },
    {
      title: "Fewer or more neighbours",
      keys: { ",": always(() => view.widen(-1)), ".": always(() => view.widen(1)) },
    },
    { title: "Grad-CAM of this epoch", keys: { g: gradcam } },
    { title: "Start or leave a blind check of random epochs", keys: { b: blind } },
    { title: "Statistics and fine-tuning", keys: { s: statistics } },
  ];
}

function addButtons() {
  const button = (key, onclick, ...title) =>
    element("button", { onclick }, key ? element("kbd", {}, key) : "", ...title);
  byId("label-buttons").append(
    ...stateKeys(hypnogram).map(([key, state]) =>
      button(key, label(state), swatch(hypnogram, state), hypnogram.title(state))
    ),
    Object.assign(button("Enter", confirm, "Confirm the model's"), { id: "confirm" }),
  );
  byId("other-buttons").append(
    button("d", nextDoubt(1), "Next doubtful"),
    button("u", undo, "Undo"),
    button("t", nextTransition(1), "Next transition"),
    button("m", mark, "Range"),
    button("g", gradcam, "Grad-CAM"),
  );
  byId("blind").onclick = blind;
  byId("statistics").onclick = statistics;
}

/** A drag keeps the span that it began in, although the drawing follows it. */
function followMouse(canvas, spanOf) {
  onDrag(canvas, (start) => {
    const span = spanOf(canvas.clientWidth);
    const move = act(({ offsetX }) => {
      view.goTo(clamp(span.rowAt(offsetX), span.first, span.stop - 1), { extend: start.shiftKey });
    });
    move(start);
    return { move };
  });
}

startWith(async () => {
  hypnogram = new Hypnogram(await call("hypnogram"));
  view = new View(hypnogram);
  redraw = oncePerFrame(draw, byId("detail"));
  signals = new Signals(hypnogram, view, redraw);
  saver = new Saver(hypnogram, redraw);
  labelling = new Labelling(hypnogram, view, saver);
  check = new BlindCheck(hypnogram, view);
  fillHeader(hypnogram, goToSubject);
  addButtons();
  bindKeys(keyBindings());
  followMouse(byId("overview"), (width) => new Span(hypnogram.subjectOf(view.row), width));
  followMouse(byId("hour"), (width) => new Span(view.hour, width));
  followMouse(byId("detail"), (width) => new Span(view.detail, width));
  draw();
});
