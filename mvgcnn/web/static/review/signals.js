// Traces and spectrograms, fetched before they are needed so that a key never waits for them.

import { call } from "../api.js";
import { blend, picture } from "../canvas.js";

const POWER_COLOURS = [[20, 16, 60], [90, 30, 125], [190, 60, 110], [248, 140, 90], [
  252,
  245,
  190,
]];

const MAX_CACHED = 600;
const AHEAD = 6;
const SPECTRA_PER_CALL = 60;

export class Signals {
  #tiles = new Map();
  #spectra = new Map();
  #isFetching = false;
  failure = null;

  constructor(hypnogram, view, redraw) {
    Object.assign(this, { hypnogram, view, redraw });
  }

  /** An epoch's traces and spectrogram; undefined until they have come. */
  tile(row) {
    return this.#tiles.get(row);
  }

  /** The spectrograms of the zoom that have come, each with its `first` row and `count`. */
  spectra() {
    return this.#blocks().map(({ first }) => this.#spectra.get(first)).filter(Boolean);
  }

  /** Fetch what is missing, one request at a time, always for what is needed most by then. */
  async fetchMissing() {
    if (this.#isFetching) return;
    this.#isFetching = true;
    try {
      while (await this.#fetchNext()) this.redraw();
      this.failure = null;
    } catch (error) {
      const isNew = this.failure !== error.message;
      this.failure = error.message;
      if (isNew) this.redraw();
    }
    this.#isFetching = false;
  }

  async #fetchNext() {
    const { view } = this;
    return (
      (await this.#fetchTiles(view.around(view.row))) ||
      (await this.#fetchTiles(view.around(view.row, view.neighbours + AHEAD))) ||
      (await this.#fetchSpectra()) ||
      (await this.#fetchTiles(this.#jumps().flatMap((row) => view.around(row))))
    );
  }

  /** Where the keys for the next doubtful epoch and the next transition lead. */
  #jumps() {
    const { hypnogram, view } = this;
    const tests = [(row) => hypnogram.needsReview(row), (row) => hypnogram.isTransition(row)];
    const rows = tests.map((fits) => hypnogram.find(view.row, 1, fits));
    return rows.filter((row) => hypnogram.recording[row] === hypnogram.recording[view.row]);
  }

  async #fetchTiles(wanted) {
    const rows = [...new Set(wanted)].filter((row) => !this.#tiles.has(row));
    if (!rows.length) return false;
    (await call("tiles", { rows })).forEach((tile, index) => {
      this.#tiles.set(rows[index], { ...tile, spectrogram: withPicture(tile.spectrogram) });
    });
    forgetOldest(this.#tiles);
    return true;
  }

  async #fetchSpectra() {
    const block = this.#blocks().find(({ first }) => !this.#spectra.has(first));
    if (!block) return false;
    const spectra = withPicture(await call("spectra", block));
    this.#spectra.set(block.first, spectra && { ...spectra, ...block });
    forgetOldest(this.#spectra);
    return true;
  }

  #blocks() {
    const hour = this.view.hour;
    const recording = this.hypnogram.recordingOf(this.view.row);
    const blocks = [];
    let first = hour.first - ((hour.first - recording.first) % SPECTRA_PER_CALL);
    for (; first < hour.stop; first += SPECTRA_PER_CALL) {
      blocks.push({ first, count: Math.min(SPECTRA_PER_CALL, recording.stop - first) });
    }
    return blocks;
  }
}

function withPicture(spectra) {
  if (!spectra) return null;
  const [times, frequencies] = spectra.power.shape;
  const power = (column, row) => spectra.power[(column + 1) * frequencies - 1 - row];
  const colourAt = (column, row) => blend(POWER_COLOURS, (power(column, row) + 1) / 2);
  return { ...spectra, picture: picture(times, frequencies, colourAt) };
}

function forgetOldest(map) {
  for (const key of [...map.keys()].slice(0, -MAX_CACHED)) map.delete(key);
}
