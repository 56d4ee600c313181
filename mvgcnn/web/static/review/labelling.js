// What the keys for labelling do.

import { History } from "../history.js";
import { UNSCORED } from "./night.js";

const LETTERS = new Map([["wake", "w"], ["nrem", "n"], ["rem", "r"], ["artifact", "a"]]);
const DIGITS = [..."1234567890"];

/** Pairs of a key and the state that it gives. A state beyond the digits has only its button. */
export function stateKeys(night) {
  const states = [...new Set([...night.modelStates, "artifact"])];
  const others = states.filter((state) => !LETTERS.has(state));
  return states.map((state) => [LETTERS.get(state) ?? DIGITS[others.indexOf(state)], state]);
}

/** Each method returns a hint if there was nothing to do. */
export class Labelling {
  constructor(night, view, saver) {
    Object.assign(this, { night, view, saver });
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
    const { night, view } = this;
    if (
      night.state.slice(view.chosen.first, view.chosen.stop).every((state) => state === UNSCORED)
    ) {
      return "The model gave no label here, so there is none to confirm.";
    }
    return this.#change((row) =>
      night.state[row] === UNSCORED ? night.pieces[row] : this.#whole(row, night.state[row])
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
    const { night } = this;
    const blindState = this.view.isBlind ? state : night.blindState(row);
    return [[night.onset[row], night.duration[row], state, ...(blindState ? [blindState] : [])]];
  }

  #change(piecesOf, { moveOn = true } = {}) {
    if (this.#refusal()) return this.#refusal();
    const { first, stop } = this.view.chosen;
    const before = this.night.pieces.slice(first, stop);
    const change = { first, before, after: before.map((_, at) => piecesOf(first + at)) };
    if (JSON.stringify(change.after) !== JSON.stringify(before)) {
      this.saver.save(change);
      this.history.add(change);
    }
    this.view.dropRange();
    if (moveOn) this.view.goTo(stop);
    return moveOn && stop === this.night.count ? "That was the last epoch." : null;
  }

  /** Better than letting someone label an hour in vain. */
  #refusal() {
    return this.saver.failure && `Labels cannot be saved now. ${this.saver.failure}`;
  }
}
