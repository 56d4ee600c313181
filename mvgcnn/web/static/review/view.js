// Where the person is in the recordings, and how they look at it.

import { clamp } from "../canvas.js";

const HOUR_S = 3600;
const MAX_NEIGHBOURS = 10;

export class View {
  row = 0;
  anchor = null; // the other end of a range
  isMarked = false; // whether that range grows with every move
  isBlind = false; // whether all states and labels are hidden
  neighbours = 2; // on either side
  gain = 0.8;
  regions = null; // the indices of those that are shown; null for some of them

  constructor(hypnogram) {
    this.hypnogram = hypnogram;
  }

  /** A range stays within one recording. */
  goTo(row, { extend = false } = {}) {
    this.anchor = extend || this.isMarked ? (this.anchor ?? this.row) : null;
    const { first, stop } = this.anchor === null
      ? { first: 0, stop: this.hypnogram.count }
      : this.hypnogram.recordingOf(this.anchor);
    this.row = clamp(row, first, stop - 1);
  }

  toggleMark() {
    this.isMarked = !this.isMarked;
    this.anchor = this.isMarked ? (this.anchor ?? this.row) : null;
  }

  dropRange() {
    this.anchor = null;
    this.isMarked = false;
  }

  magnify(factor) {
    this.gain = clamp(this.gain * factor, 0.05, 50);
  }

  widen(step) {
    this.neighbours = clamp(this.neighbours + step, 0, MAX_NEIGHBOURS);
  }

  /** The rows that a key labels. */
  get chosen() {
    const ends = [this.row, this.anchor ?? this.row];
    return { first: Math.min(...ends), stop: Math.max(...ends) + 1 };
  }

  /** The rows of the zoom. */
  get hour() {
    return this.#centredOn(this.row, Math.ceil(HOUR_S / this.hypnogram.duration[this.row]));
  }

  /** The rows whose traces are shown. */
  get detail() {
    return this.#centredOn(this.row, 2 * this.neighbours + 1);
  }

  /** A list of the rows around one. */
  around(row, reach = this.neighbours) {
    const { first, stop } = this.#centredOn(row, 2 * reach + 1);
    return Array.from({ length: stop - first }, (_, index) => first + index);
  }

  /** Return up to `maxCount` rows of one recording. At its ends, `row` is not in the middle. */
  #centredOn(row, maxCount) {
    const { first, stop } = this.hypnogram.recordingOf(row);
    const count = Math.min(maxCount, stop - first);
    const start = clamp(row - Math.floor(count / 2), first, stop - count);
    return { first: start, stop: start + count };
  }
}
