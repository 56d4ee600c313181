// Rows of epochs as strips of colour, for all three drawings.

import { ACCENT, box, elapsed, INK, label, picture, tick, timeTicks } from "../canvas.js";
import { UNSCORED } from "./hypnogram.js";

export const LEFT = 108;
export const NAME_ROOM = 80;
export const RIGHT = 26;

const STRIPES = picture(
  6,
  6,
  (x, y) => ((x + y) % 6 < 2 ? [165, 170, 178, 255] : [255, 255, 255, 255]),
);

/** Where the rows from `first` to `stop` lie in a drawing. */
export class Span {
  constructor({ first, stop }, canvasWidth) {
    Object.assign(this, { first, stop, width: canvasWidth - LEFT - RIGHT });
    this.step = this.width / (stop - first);
  }

  x(row) {
    return LEFT + (row - this.first) * this.step;
  }

  rowAt(x) {
    return this.first + Math.floor((x - LEFT) / this.step);
  }

  /** Call `draw` for each run of rows for which `valueOf` is the same, and not null. */
  eachRun(valueOf, draw) {
    let start = this.first;
    let value = valueOf(this.first);
    for (let row = this.first + 1; row <= this.stop; row++) {
      const next = row < this.stop ? valueOf(row) : undefined;
      if (next === value) continue;
      if (value) draw(value, this.x(start), (row - start) * this.step);
      start = row;
      value = next;
    }
  }
}

/** Unscored time is striped, so that it is never taken for a state or for an empty place. */
export function fillOf(pen, hypnogram, state) {
  return state === UNSCORED ? pen.createPattern(STRIPES, "repeat") : hypnogram.colour(state);
}

/** List the strips of labels. Each has a `title`, and `stateOf(row)`. */
export function labelRows(hypnogram) {
  const manual = (row) => (hypnogram.manual[row] === UNSCORED ? null : hypnogram.manual[row]);
  return [
    { title: "Model", stateOf: (row) => hypnogram.state[row] },
    { title: "You", stateOf: (row) => hypnogram.labels[row] },
    ...(hypnogram.manual ? [{ title: hypnogram.manualTitle, stateOf: manual }] : []),
  ];
}

export function drawStrip(pen, hypnogram, span, { title, stateOf }, y, height) {
  label(pen, title, LEFT - 6, y + height / 2);
  box(pen, "#f4f5f7", LEFT, y, span.width, height);
  span.eachRun(stateOf, (state, x, width) => {
    box(pen, fillOf(pen, hypnogram, state), x, y, Math.max(width, 0.5), height);
  });
}

/** Frame some rows. */
export function drawFrame(pen, span, { first, stop }, y, height, colour = ACCENT) {
  const [left, right] = [span.x(Math.max(first, span.first)), span.x(Math.min(stop, span.stop))];
  pen.strokeStyle = colour;
  pen.lineWidth = 2;
  pen.strokeRect(left, y + 1, Math.max(right - left, 0.1), height - 2);
}

/** Draw the time axis. `times` gives the start of each row. */
export function drawTimes(pen, hypnogram, span, times, y) {
  const from = times[span.first];
  const to = times[span.stop - 1] + hypnogram.duration[span.stop - 1];
  let row = span.first;
  for (const time of timeTicks(from, to, span.width)) {
    while (row + 1 < span.stop && times[row + 1] <= time) row++;
    tick(
      pen,
      elapsed(time),
      span.x(row + Math.min((time - times[row]) / hypnogram.duration[row], 1)),
      y,
    );
  }
}

export function drawFrequencies(pen, name, topHz, y, height) {
  label(pen, name, LEFT - 6, y + height / 2 - 6, { room: NAME_ROOM });
  label(pen, `0–${Number(topHz.toPrecision(2))} Hz`, LEFT - 6, y + height / 2 + 7);
}

/** Write the name of a drawing along its left edge. */
export function drawTitle(pen, title, height) {
  box(pen, "#eceef1", 0, 0, 18, height - 4);
  pen.save();
  pen.rotate(-Math.PI / 2);
  label(pen, title, 2 - height / 2, 9, { align: "center", colour: INK });
  pen.restore();
}
