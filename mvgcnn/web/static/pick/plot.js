// A stretch of a signal with its bursts.

import { call } from "../api.js";
import {
  ACCENT,
  addTrace,
  box,
  clamp,
  cleared,
  clipped,
  elapsed,
  INK,
  label,
  tick,
  timeTicks,
} from "../canvas.js";
import { alertWith } from "../dom.js";

const MARGIN = 32;
const AXIS = 20;
const TOP = 18;
const MIN_SAMPLES = 20;
const BURST = "#0072b2";

export class Plot {
  #trace = null;
  #isFetching = false;

  constructor(canvas, files, redraw) {
    Object.assign(this, { canvas, files, redraw });
  }

  get width() {
    return this.canvas.clientWidth - 2 * MARGIN;
  }

  /** Show so many samples from `start` on, as far as the file allows. */
  show(file, start, length) {
    this.file = file;
    this.length = Math.round(clamp(length, Math.min(MIN_SAMPLES, file.samples), file.samples));
    this.start = Math.round(clamp(start, 0, file.samples - this.length));
  }

  centreOn(sample) {
    this.show(this.file, sample - this.length / 2, this.length);
  }

  zoom(factor, sample = this.start + this.length / 2) {
    this.show(this.file, sample - (sample - this.start) * factor, this.length * factor);
  }

  x(sample) {
    return MARGIN + ((sample - this.start) * this.width) / this.length;
  }

  sampleAt({ offsetX }) {
    return Math.round(
      clamp(this.start + ((offsetX - MARGIN) * this.length) / this.width, 0, this.file.samples),
    );
  }

  /** `framed` is a stretch to frame, if any. */
  draw(intervals, chosen, framed) {
    const { pen, height } = cleared(this.canvas);
    const bottom = height - AXIS;
    clipped(pen, MARGIN, 0, this.width, bottom, () => {
      intervals.forEach((burst, index) =>
        this.#drawBurst(pen, burst, index + 1, burst === chosen, bottom)
      );
      if (this.#trace?.file === this.file) this.#drawTrace(pen, bottom);
    });
    this.#drawAxis(pen, bottom);
    if (framed) {
      Object.assign(pen, { strokeStyle: INK, lineWidth: 1.5 });
      pen.strokeRect(this.x(framed[0]), 1, this.x(framed[1]) - this.x(framed[0]), bottom - 1);
    }
    this.#fetchTrace();
  }

  #drawBurst(pen, [start, stop], number, isChosen, height) {
    const left = this.x(start);
    const right = this.x(stop);
    const colour = isChosen ? ACCENT : BURST;
    box(pen, `${colour}30`, left, 0, Math.max(right - left, 1), height);
    if (right - left < 14) return;
    for (const x of [left, right - 1.5]) box(pen, colour, x, 0, 1.5, height);
    label(pen, String(number), (left + right) / 2, TOP / 2, { align: "center", colour });
  }

  #drawTrace(pen, bottom) {
    const { values, start, stop, low, high } = this.#trace;
    const yOf = (value) => bottom - 4 - ((value - low) / (high - low || 1)) * (bottom - 4 - TOP);
    pen.beginPath();
    addTrace(pen, values, this.x(start), this.x(stop - 1) - this.x(start), yOf);
    Object.assign(pen, { strokeStyle: INK, lineWidth: 1 / devicePixelRatio });
    pen.stroke();
  }

  /** Without a rate, the axis counts samples. */
  #drawAxis(pen, y) {
    const { rate } = this.file;
    const unit = rate ?? 10 ** Math.floor(Math.log10(this.length) + 1);
    for (
      const value of timeTicks(this.start / unit, (this.start + this.length) / unit, this.width)
    ) {
      tick(pen, rate ? elapsed(value) : String(Math.round(value * unit)), this.x(value * unit), y);
    }
  }

  /** Fetch the trace in view. Until it has come, the last one is drawn where it belongs. */
  async #fetchTrace() {
    const { file, start, width } = this;
    const stop = start + this.length;
    const wanted = { file: this.files.indexOf(file), start, stop, points: 4 * Math.round(width) };
    if (this.#isFetching || JSON.stringify(wanted) === this.#trace?.asked) return;
    this.#isFetching = true;
    try {
      const values = await call("signal", wanted);
      const known = values.filter(Number.isFinite);
      const [low, high] = [Math.min(...known), Math.max(...known)];
      this.#trace = { file, start, stop, values, low, high, asked: JSON.stringify(wanted) };
      this.redraw();
    } catch (error) {
      alertWith(error.message);
    }
    this.#isFetching = false;
  }
}
