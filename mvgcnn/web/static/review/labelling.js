// What the keys for labelling do.

import { History } from "../history.js";
import { UNSCORED } from "./hypnogram.js";

const LETTERS = new Map([["wake", "w"], ["nrem", "n"], ["rem", "r"], ["artifact", "a"]]);
const DIGITS = [..."1234567890"];

/** Pairs of a key and the state that it gives. A state beyond the digits has only its button. */
export function stateKeys(hypnogram) {
  const states = [...new Set([...hypnogram.modelStates, "artifact"])];
  const others = states.filter((state) => !LETTERS.has(state));
  return states.map((state) => [LETTERS.get(state) ?? DIGITS[others.indexOf(state)], state]);
}

/** Each method returns a hint if there was nothing to do. */
export class Labelling {
  constructor(hypnogram, view, saver) {
    Object.assign(this, { hypnogram, view, saver });
    this.history = new History((change) => {
      saver.save(change);
      view.dropRange();
      view.goTo(change.first);
    });
  }

  label(state) {
    return this.#change((row) => this.#whole(row, state));
  }

  confirm() {
    const { hypnogram, view } = this;
    if (
      hypnogram.state.slice(view.chosen.first, view.chosen.stop).every((state) =>
        state === UNSCORED
      )
    ) {
      return "The model gave no label here, so there is none to confirm.";
    }
    return this.#change((row) =>
      hypnogram.state[row] === UNSCORED
        ? hypnogram.pieces[row]
        : this.#whole(row, hypnogram.state[row])
    );
  }

  remove() {
    return this.#change(() => [], { moveOn: false });
  }

  undo() {
    return this.#refusal() ?? (this.history.undo() ? null : "There is nothing to undo.");
  }

  redo() {
    return this.#refusal() ?? (this.history.redo() ? null : "There is nothing to redo.");
  }

  #whole(row, state) {
    const { hypnogram } = this;
    const blindState = this.view.isBlind ? state : hypnogram.blindState(row);
    return [[
      hypnogram.onset[row],
      hypnogram.duration[row],
      state,
      ...(blindState ? [blindState] : []),
    ]];
  }

  #change(piecesOf, { moveOn = true } = {}) {
    if (this.#refusal()) return this.#refusal();
    const { first, stop } = this.view.chosen;
    const before = this.hypnogram.pieces.slice(first, stop);
    const change = { first, before, after: before.map((_, index) => piecesOf(first + index)) };
    if (JSON.stringify(change.after) !== JSON.stringify(before)) {
      this.saver.save(change);
      this.history.add(change);
    }
    this.view.dropRange();
    if (moveOn) this.view.goTo(stop);
    return moveOn && stop === this.hypnogram.count ? "That was the last epoch." : null;
  }

  /** Say why labelling is off while saving fails, so that nobody labels for an hour in vain. */
  #refusal() {
    return this.saver.failure && `Labels cannot be saved now. ${this.saver.failure}`;
  }
}
