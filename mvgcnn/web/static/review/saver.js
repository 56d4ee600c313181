// Sending changes to the server, and hearing of those that were made elsewhere.

import { call } from "../api.js";
import { alertWith, counted, showStatus, warnOnLeaving } from "../dom.js";

const POLL_MS = 2000;

export class Saver {
  #tab = crypto.getRandomValues(new Uint32Array(4)).join("-");
  #count = 0;
  #unsaved = [];
  #isSending = false;
  failure = null;

  /** `redraw` is called when the labels have changed behind the person's back. */
  constructor(hypnogram, redraw) {
    this.hypnogram = hypnogram;
    this.redraw = redraw;
    this.#showStatus();
    setInterval(() => this.#send(), POLL_MS);
    warnOnLeaving(() => this.#unsaved.length > 0);
    // A tab that is closed cannot wait for the request that is under way.
    addEventListener("pagehide", () => this.#unsaved.length && this.#post().catch(() => {}));
  }

  /** Show a change at once. It counts as saved only when the server says that it is on disk. */
  save(change) {
    const { first, before, after } = change;
    const current = JSON.stringify(this.hypnogram.pieces.slice(first, first + before.length));
    if (current !== JSON.stringify(before)) return this.#sayRefused(change);
    this.hypnogram.change(first, after);
    this.#unsaved.push({ ...change, number: this.#count++ });
    this.#showStatus();
    this.#send();
  }

  async untilSaved() {
    while (this.#unsaved.length && !this.failure) await new Promise((go) => setTimeout(go, 20));
  }

  async #send() {
    if (this.#isSending) return;
    this.#isSending = true;
    const sent = this.#unsaved.length;
    try {
      const answer = await this.#post();
      this.failure = null;
      this.#take(answer, this.#unsaved.splice(0, sent));
    } catch (error) {
      if (this.failure !== error.message) alertWith(error.message);
      this.failure = error.message;
    }
    this.#isSending = false;
    this.#showStatus();
    if (this.#unsaved.length && !this.failure) this.#send();
  }

  #post() {
    const { hypnogram } = this;
    const edits = this.#unsaved.map(({ number, first, before, after }) => {
      const last = first + after.length - 1;
      return {
        number,
        recording: hypnogram.recording[first],
        onset_s: hypnogram.onset[first],
        duration_s: hypnogram.onset[last] + hypnogram.duration[last] - hypnogram.onset[first],
        before: before.flat(),
        after: after.flat(),
      };
    });
    return call("save", { tab: this.#tab, version: hypnogram.version, edits }, { keepalive: true });
  }

  #take({ scoring, version, refused, pieces, warnings }, sent) {
    const { hypnogram } = this;
    if (scoring !== hypnogram.scoring) {
      this.failure = "The results have changed, and your labels are kept. Load this page again.";
      return alertWith(this.failure);
    }
    hypnogram.version = version;
    const unseen = warnings.filter((text) => !hypnogram.warnings.includes(text));
    hypnogram.warnings.push(...unseen);
    if (unseen.length) alertWith(unseen.join("\n"));
    if (!pieces) return;
    const before = hypnogram.labels;
    hypnogram.setPieces(pieces);
    for (const { first, after } of this.#unsaved) hypnogram.change(first, after);
    const changed = [...before.keys()].filter((row) => before[row] !== hypnogram.labels[row]);
    if (refused.length) {
      this.#sayRefused(sent.find(({ number }) => number === refused[0]));
    } else if (changed.length) {
      alertWith(
        `${counted(changed.length, "label")} changed in another tab or program, from epoch ` +
          `${hypnogram.epoch[changed[0]]} on. This page now shows the new labels.`,
      );
    }
    this.redraw();
  }

  #sayRefused({ first }) {
    alertWith(
      `Your change at epoch ${this.hypnogram.epoch[first]} was not made, because another tab or ` +
        "program had changed that label. This page now shows it. To replace it, label it again.",
    );
  }

  #showStatus() {
    const count = this.#unsaved.length;
    const failure = count ? `${counted(count, "change")} NOT saved` : "Cannot save";
    if (this.failure) showStatus("failed", failure);
    else if (count) showStatus("waiting", "Saving…");
    else showStatus("saved", this.#count ? "Saved in corrected.csv" : "");
  }
}
