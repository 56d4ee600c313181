// The blind check: random epochs, which a person labels without seeing what the model made of them.

import { UNSCORED } from "./hypnogram.js";

export const ROUND = 30; // epochs

export class BlindCheck {
  #rows = [];

  constructor(hypnogram, view) {
    Object.assign(this, { hypnogram, view });
  }

  /** Draw a round. Returns a hint if no epoch is left to draw. */
  start() {
    const { hypnogram } = this;
    // Epochs with an ordinary label are drawn too. They are often the hard ones.
    const open = [...hypnogram.state.keys()].filter((row) =>
      hypnogram.state[row] !== UNSCORED && !hypnogram.blindState(row) && !hypnogram.trainedOn[row]
    );
    if (!open.length) return "Every scored epoch has a blind label, or the model was tuned on it.";
    const count = Math.min(ROUND, open.length);
    const draw = () => open.splice(Math.floor(Math.random() * open.length), 1)[0];
    this.#rows = Array.from({ length: count }, draw);
    this.view.isBlind = true;
    this.view.dropRange();
    this.advance();
  }

  stop() {
    this.view.isBlind = false;
  }

  /** Go to the first epoch of the round that has no blind label. Returns whether there is one. */
  advance() {
    const row = this.#rows.find((drawn) => !this.hypnogram.blindState(drawn));
    if (row !== undefined) this.view.goTo(row);
    return row !== undefined;
  }

  get done() {
    return this.#rows.filter((row) => this.hypnogram.blindState(row)).length;
  }

  get progress() {
    return `Blind check: epoch ${this.done + 1} of ${this.#rows.length}`;
  }
}
