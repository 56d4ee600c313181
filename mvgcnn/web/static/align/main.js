// The alignment page: its controls, and what the mouse does on the frame.

import { call } from "../api.js";
import { oncePerFrame, onDrag } from "../canvas.js";
import {
  alertWith,
  byId,
  commandBox,
  element,
  fillSelect,
  showDialog,
  showStatus,
  showText,
  startWith,
  warnOnLeaving,
} from "../dom.js";
import { bindKeys, historyKeys } from "../keys.js";
import { Alignment, LANDMARKS } from "./alignment.js";
import { listChannels } from "./channels.js";
import { Frame } from "./frame.js";
import { Regions } from "./regions.js";

const TOOLS = ["landmarks", "add", "erase"];
const REACH = 16; // pixels of the screen within which a landmark is grabbed
const INSTRUCTIONS = {
  suture: "Click the anterior suture.",
  lambda: "Now click lambda.",
  landmarks: "Drag the landmarks until the atlas fits. The arrow keys nudge the last one.",
  add: "Paint over brain that the mask has left out.",
  erase: "Paint over what is not brain.",
};

let start, alignment, regions, frame, redraw;
let tool = "landmarks";
let lastLandmark = "suture";
let pointer = null;

const number = (id) => Number(byId(id).value);
const missingLandmark = () => LANDMARKS.find((name) => !alignment.settings[name]);

function draw() {
  const { settings } = alignment;
  const brush = pointer && tool !== "landmarks" ? { ...pointer, radius: number("brush") } : null;
  frame.draw({
    black: number("black"),
    white: number("white"),
    overlays: byId("overlays").checked,
    names: byId("names").checked,
    brush,
  });
  regions.follow(alignment);
  const { empty } = regions;
  showText(
    byId("empty"),
    empty.length && `${empty.length} empty, shown in red: ${empty.join(", ")}`,
  );
  for (const name of TOOLS) byId(`tool-${name}`).ariaPressed = String(name === tool);
  byId("instruction").textContent =
    INSTRUCTIONS[(tool === "landmarks" && missingLandmark()) || tool];
  byId("landmarks").textContent = LANDMARKS.map((name) =>
    `${name}: ${settings[name]?.join(", ") ?? "not set"}`
  ).join("\n");
  byId("flip").checked = settings.flip;
  if (!alignment.isSaved) showStatus("waiting", "Not saved yet");
}

/** Wrap what changes only the view. */
const show = (action) => async () => {
  try {
    await action();
  } catch (error) {
    alertWith(error.message);
  }
  listChannels(alignment, start.corrections, { show, change });
  redraw();
};

/** Wrap what changes the settings. */
const change = (action) =>
  show(() => {
    alignment.isSaved = false;
    return action();
  });

/** The same for what can be undone. */
const edit = (action) =>
  show(() => {
    const end = alignment.begin();
    action();
    end();
  });

const use = (name) => show(() => (tool = name));
const undo = show(() => alignment.history.undo());
const redo = show(() => alignment.history.redo());
const flip = edit(() => (alignment.settings.flip = !alignment.settings.flip));

const nudge = (right, down) =>
  edit(() => {
    const { [lastLandmark]: point, flip: isFlipped } = alignment.settings;
    if (point) {
      alignment.place(lastLandmark, [point[0] + (isFlipped ? -right : right), point[1] + down]);
    }
  });

const save = show(async () => {
  const { problems, command } = await alignment.save();
  byId("alert").hidden = true;
  showStatus("saved", `Saved in ${start.out}`);
  showDialog(
    `Saved ${start.out} and its mask`,
    ...problems.map((text) => element("p", { className: "note" }, text)),
    element("p", {}, "Stop the server with Ctrl+C in its terminal, and score the movie:"),
    commandBox(command),
  );
});

/** What a drag that begins at `point` does with each further point; null for nothing. */
function dragFrom(point) {
  if (tool !== "landmarks") {
    let last = point;
    return (next) => {
      alignment.paint(
        last,
        next,
        Math.max(0.6, number("brush") / frame.zoom),
        tool === "add" ? 1 : 0,
      );
      last = next;
    };
  }
  const distance = (name) =>
    Math.hypot(...point.map((value, index) => value - alignment.settings[name][index]));
  const placed = LANDMARKS.filter((name) => alignment.settings[name]);
  const name = placed.find((landmark) => distance(landmark) * frame.zoom < REACH) ??
    missingLandmark();
  lastLandmark = name ?? lastLandmark;
  return name ? (next) => alignment.place(name, next) : null;
}

function followMouse(canvas) {
  onDrag(canvas, (event) => {
    const end = alignment.begin();
    const drag = dragFrom(frame.pointAt(event));
    if (!drag) return null;
    const move = (next) => {
      drag(frame.pointAt(next));
      redraw();
    };
    move(event);
    return { move, end: show(end) };
  });
  canvas.onpointermove = canvas.onpointerleave = ({ type, offsetX, offsetY }) => {
    pointer = type === "pointermove" ? { x: offsetX, y: offsetY } : null;
    if (tool !== "landmarks") redraw();
  };
}

function connectControls() {
  const { settings } = alignment;
  fillSelect(
    byId("channels"),
    start.channelCounts.map((count) => [count, count]),
    settings.channels,
  );
  byId("channels").onchange = change(() => alignment.setChannels(number("channels")));
  byId("correction").onchange = change(() => (settings.correction = byId("correction").value));
  Object.assign(byId("rate"), {
    value: settings.rate_hz ?? "",
    placeholder: start.hasRate ? "in file" : "",
  });
  byId("rate").oninput = change(() => (settings.rate_hz = byId("rate").value || null));
  for (const name of TOOLS) byId(`tool-${name}`).onclick = use(name);
  for (const id of ["black", "white", "overlays", "names"]) byId(id).oninput = redraw;
  byId("flip").onchange = flip;
  byId("automatic").onclick = edit(() => alignment.useAutomaticMask());
  byId("undo").onclick = undo;
  byId("save").onclick = save;
  const nextChannel = show(
    () => (alignment.shownChannel = (alignment.shownChannel + 1) % settings.channels),
  );
  bindKeys([
    { title: "Place and drag the landmarks", keys: { l: use("landmarks") } },
    {
      title: "Nudge the last landmark by a pixel",
      keys: {
        ArrowLeft: nudge(-1, 0),
        ArrowRight: nudge(1, 0),
        ArrowUp: nudge(0, -1),
        ArrowDown: nudge(0, 1),
      },
    },
    { title: "Add brain to the mask; erase", keys: { b: use("add"), e: use("erase") } },
    { title: "Flip the image", keys: { f: flip } },
    { title: "Show the next channel", keys: { c: nextChannel } },
    ...historyKeys(undo, redo),
    { title: "Save", keys: { "Ctrl+s": save } },
  ]);
}

startWith(async () => {
  start = await call("start");
  const origin = start.simulated ? " (simulated)" : "";
  byId("name").textContent = `${start.recording}${origin} → ${start.out}`;
  showText(byId("notices"), start.notices.join("\n"));
  alignment = new Alignment(start);
  await alignment.setChannels(start.settings.channels);
  regions = new Regions(start.atlas, start.regions, () => redraw());
  frame = new Frame(byId("frame"), alignment, regions, start);
  redraw = oncePerFrame(draw, frame.canvas);
  connectControls();
  followMouse(frame.canvas);
  warnOnLeaving(() => !alignment.isSaved);
  listChannels(alignment, start.corrections, { show, change });
  draw();
});
