// The bursts of all files. Each is [start, stop] in samples, and every change is saved.

import { call } from "../api.js";
import { alertWith, showStatus, warnOnLeaving } from "../dom.js";
import { History } from "../history.js";

export class Bursts {
  #saving = Promise.resolve();
  #unsaved = 0;
  #hasFailed = false;
  history = new History(({ file, after }) => {
    this.file = file;
    this.#set(after);
  });

  constructor({ files, version }) {
    Object.assign(this, { files, version, file: files[0], chosen: null });
    warnOnLeaving(() => this.#unsaved > 0 || this.#hasFailed);
  }

  /** Give the current file these bursts, and choose one of them. */
  change(intervals, chosen = null) {
    const after = intervals.toSorted((a, b) => a[0] - b[0]);
    this.history.add({ file: this.file, before: this.file.intervals, after });
    this.#set(after);
    this.chosen = chosen;
  }

  /** The stretch around [start, stop] that no other burst reaches into. */
  roomAround(burst) {
    const others = this.file.intervals.filter((other) => other !== burst);
    const before = others.filter(([, stop]) => stop <= burst[0]).map(([, stop]) => stop);
    const after = others.filter(([start]) => start >= burst[1]).map(([start]) => start);
    return [Math.max(0, ...before), Math.min(this.file.samples, ...after)];
  }

  /** One save after another. Resolves to the table's path, or to null if it failed. */
  save({ finish = false } = {}) {
    this.#unsaved++;
    showStatus("waiting", "Saving…");
    this.#saving = this.#saving.then(() => this.#post(finish));
    return this.#saving;
  }

  #set(intervals) {
    this.file.intervals = intervals;
    this.chosen = null;
    this.save();
  }

  async #post(finish) {
    const content = {
      version: this.version,
      intervals: this.files.map((file) => file.intervals),
      finish,
    };
    const answer = await call("save", content, { keepalive: true }).catch((error) =>
      alertWith(error.message)
    );
    this.#unsaved--;
    this.#hasFailed = !answer;
    this.version = answer?.version ?? this.version;
    if (!answer) showStatus("failed", "NOT saved");
    else if (!this.#unsaved) showStatus("saved", "Saved in intervals.csv");
    return answer?.table ?? null;
  }
}
