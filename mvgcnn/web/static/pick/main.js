// The page for marking bursts: its controls, and what the mouse does.

import { call } from "../api.js";
import { clamp, elapsed, oncePerFrame, onDrag } from "../canvas.js";
import { byId, element, fillSelect, showDialog, showText, startWith } from "../dom.js";
import { bindKeys, historyKeys } from "../keys.js";
import { Bursts } from "./bursts.js";
import { Plot } from "./plot.js";

const REACH = 6; // pixels within which an edge is grabbed, and under which a drag is a click
const SHOWN_BURSTS = 5;

let bursts, whole, zoom, redraw;
let dragged = null; // { burst, now }: a burst, or null for a new one, and where it is meanwhile

function draw() {
  const { file, chosen } = bursts;
  if (zoom.file !== file) showFile(file);
  const kept = file.intervals.filter((burst) => burst !== dragged?.burst);
  const shown = dragged ? [...kept, dragged.now].sort((a, b) => a[0] - b[0]) : kept;
  whole.draw(shown, dragged?.now ?? chosen, [zoom.start, zoom.start + zoom.length]);
  zoom.draw(shown, dragged?.now ?? chosen);
  byId("count").textContent = `${file.intervals.length} burst(s)`;
  byId("chosen").textContent = chosen ? described(chosen) : "None is chosen.";
  byId("delete").disabled = !chosen;
}

function described(burst) {
  const { rate, intervals } = bursts.file;
  const times = rate ? `, ${burst.map((sample) => elapsed(sample / rate)).join(" to ")}` : "";
  return `Burst ${intervals.indexOf(burst) + 1}: samples ${burst.join(" to ")}${times}`;
}

function showFile(file) {
  whole.show(file, 0, file.samples);
  zoom.show(file, 0, file.intervals[SHOWN_BURSTS]?.[0] ?? file.samples);
  byId("name").textContent = file.name;
  byId("file").value = bursts.files.indexOf(file);
}

const act = (action) => (...args) => {
  action(...args);
  redraw();
};

const choose = (step) =>
  act(() => {
    const { intervals } = bursts.file;
    const inView = intervals.findIndex(([, stop]) => stop > zoom.start);
    const index = bursts.chosen ? intervals.indexOf(bursts.chosen) + step : inView;
    bursts.chosen = intervals[index] ?? bursts.chosen ?? intervals.at(-1);
    if (bursts.chosen) zoom.centreOn((bursts.chosen[0] + bursts.chosen[1]) / 2);
  });

const remove = act(() => {
  if (bursts.chosen) {
    bursts.change(bursts.file.intervals.filter((burst) => burst !== bursts.chosen));
  }
});
const undo = act(() => bursts.history.undo());
const redo = act(() => bursts.history.redo());

async function finish() {
  const empty = bursts.files.filter((file) => !file.intervals.length).map((file) => file.name);
  const isSomeEmpty = empty.length && empty.length < bursts.files.length;
  if (isSomeEmpty && !confirm(`No burst is marked in ${empty.join(", ")}. Go on without?`)) return;
  const table = await bursts.save({ finish: true });
  if (!table) return;
  document.querySelector("main").inert = byId("finish").disabled = true;
  const text = `The analysis goes on in the terminal. To repeat it, give --intervals ${table}.`;
  showDialog("Saved", element("p", {}, text));
}

/** The burst under the pointer, and which edge of it if any: 0 or 1. */
function grabbed(event) {
  const { intervals } = bursts.file;
  const distance = ({ burst, edge }) => Math.abs(zoom.x(burst[edge]) - event.offsetX);
  const isWide = (burst) => zoom.x(burst[1]) - zoom.x(burst[0]) > 3 * REACH;
  const sample = zoom.sampleAt(event);
  const inside = intervals.find(([start, stop]) => start <= sample && sample < stop);
  const edges = (inside ? [inside].filter(isWide) : intervals).flatMap((burst) =>
    [0, 1].map((edge) => ({ burst, edge }))
  );
  return edges.find((edge) => distance(edge) < REACH) ?? { burst: inside };
}

/** Where a drag from the sample `from` to `to` puts a burst. It stops at the neighbours. */
function moved({ burst, edge }, from, to) {
  const [low, high] = bursts.roomAround(burst ?? [from, from]);
  if (!burst) return [from, clamp(to, low, high)].sort((a, b) => a - b);
  const [start, stop] = burst;
  if (edge === 0) return [clamp(start + to - from, low, stop - 1), stop];
  if (edge === 1) return [start, clamp(stop + to - from, start + 1, high)];
  const shift = clamp(to - from, low - start, high - stop);
  return [start + shift, stop + shift];
}

function followMouse() {
  onDrag(zoom.canvas, (first) => {
    const grab = grabbed(first);
    const from = zoom.sampleAt(first);
    bursts.chosen = grab.burst;
    const move = act((event) => {
      if (!dragged && Math.abs(event.offsetX - first.offsetX) < REACH / 2) return;
      dragged = { burst: grab.burst, now: moved(grab, from, zoom.sampleAt(event)) };
    });
    const end = act(() => {
      const others = bursts.file.intervals.filter((burst) => burst !== grab.burst);
      if (dragged && dragged.now[0] < dragged.now[1]) {
        bursts.change([...others, dragged.now], dragged.now);
      }
      dragged = null;
    });
    return { move, end };
  });
  zoom.canvas.onpointermove = (event) => {
    const { burst, edge } = grabbed(event);
    const elsewhere = burst ? "grab" : "crosshair";
    zoom.canvas.style.cursor = edge === undefined ? elsewhere : "ew-resize";
  };
  zoom.canvas.onwheel = act((event) => {
    event.preventDefault();
    zoom.zoom(Math.exp(clamp(event.deltaY, -100, 100) / 400), zoom.sampleAt(event));
    zoom.show(zoom.file, zoom.start + (event.deltaX * zoom.length) / zoom.width, zoom.length);
  });
  onDrag(whole.canvas, (first) => {
    const move = act((event) => zoom.centreOn(whole.sampleAt(event)));
    move(first);
    return { move };
  });
}

function connectControls() {
  fillSelect(byId("file"), bursts.files.map(({ name }, index) => [index, name]), 0);
  byId("file").hidden = bursts.files.length < 2;
  byId("file").onchange = act(() =>
    Object.assign(bursts, { file: bursts.files[byId("file").value], chosen: null })
  );
  const automatic = act(() => bursts.change(bursts.file.automatic));
  const buttons = {
    previous: choose(-1),
    next: choose(1),
    delete: remove,
    undo,
    automatic,
    finish,
  };
  for (const [id, action] of Object.entries(buttons)) byId(id).onclick = action;
  const magnify = (factor) => act(() => zoom.zoom(factor));
  const page = (step) => act(() => zoom.centreOn(zoom.start + (0.5 + 0.8 * step) * zoom.length));
  bindKeys([
    {
      title: "The previous or the next burst",
      keys: { ArrowLeft: choose(-1), ArrowRight: choose(1) },
    },
    { title: "A screen back or on", keys: { ArrowUp: page(-1), ArrowDown: page(1) } },
    { title: "Zoom in or out", keys: { "+": magnify(0.5), "=": magnify(0.5), "-": magnify(2) } },
    { title: "Delete the chosen burst", keys: { Delete: remove, Backspace: remove } },
    ...historyKeys(undo, redo),
  ]);
}

startWith(async () => {
  const start = await call("start");
  showText(byId("notices"), start.notices.join("\n"));
  bursts = new Bursts(start);
  redraw = oncePerFrame(draw, byId("zoom"));
  [whole, zoom] = ["whole", "zoom"].map((id) => new Plot(byId(id), bursts.files, redraw));
  connectControls();
  followMouse();
  draw();
});
