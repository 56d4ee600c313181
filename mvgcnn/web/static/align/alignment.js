// What the person has set so far. Points are [x, y] in the raw frame, and count from 1.

import { asBase64, call } from "../api.js";
import { clamp } from "../canvas.js";
import { History } from "../history.js";

export const LANDMARKS = ["suture", "lambda"];

export class Alignment {
  isSaved = true;
  #isAutomatic;
  history = new History(({ after }) => this.#restore(after));

  constructor({ settings, mask }) {
    this.settings = settings;
    this.mask = mask;
    this.#isAutomatic = !mask;
    this.shownChannel = settings.fluorescence;
  }

  /** Fetch the mean frames for so many channels. */
  async setChannels(channels) {
    const { settings } = this;
    ({ means: this.means, masks: this.automaticMasks } = await call("pictures", { channels }));
    [this.height, this.width] = this.means[0].shape;
    settings.channels = channels;
    if (settings.reference >= channels) this.setReference(null);
    this.setFluorescence(settings.fluorescence < channels ? settings.fluorescence : 0);
  }

  setFluorescence(channel) {
    const { settings } = this;
    if (settings.reference === channel) {
      const other = settings.fluorescence;
      this.setReference(other !== channel && other < settings.channels ? other : null);
    }
    settings.fluorescence = this.shownChannel = channel;
    if (this.#isAutomatic) this.useAutomaticMask();
  }

  setReference(channel) {
    this.settings.reference = channel;
    if (channel === null) this.settings.correction = null;
  }

  useAutomaticMask() {
    this.mask = this.automaticMasks[this.settings.fluorescence].slice();
    this.#isAutomatic = true;
  }

  place(name, [x, y]) {
    const rounded = (value, size) => Math.round(10 * clamp(value, 1, size)) / 10;
    this.settings[name] = [rounded(x, this.width), rounded(y, this.height)];
  }

  /** Set the mask to `value` within `radius` of the line between two points. */
  paint([fromX, fromY], [toX, toY], radius, value) {
    const [dx, dy] = [toX - fromX, toY - fromY];
    const range = (from, to, size) => [
      Math.max(1, Math.ceil(Math.min(from, to) - radius)),
      Math.min(size, Math.floor(Math.max(from, to) + radius)),
    ];
    const [left, right] = range(fromX, toX, this.width);
    const [top, bottom] = range(fromY, toY, this.height);
    this.mask = this.mask.slice(); // the history and the drawing know a mask by its identity
    for (let y = top; y <= bottom; y++) {
      for (let x = left; x <= right; x++) {
        const along = clamp(((x - fromX) * dx + (y - fromY) * dy) / (dx * dx + dy * dy || 1), 0, 1);
        const isNear = Math.hypot(x - fromX - along * dx, y - fromY - along * dy) <= radius;
        if (isNear) this.mask[(y - 1) * this.width + x - 1] = value;
      }
    }
    this.#isAutomatic = false;
  }

  /** Begin a change to the landmarks or the mask. Call the result when it is complete. */
  begin() {
    const before = this.#snapshot();
    return () => {
      this.history.add({ before, after: this.#snapshot() });
      this.isSaved = false;
    };
  }

  async save() {
    const { suture, lambda } = this.settings;
    if (!suture !== !lambda) throw new Error("Click lambda too, or undo the suture.");
    const answer = await call("save", { settings: this.settings, mask: asBase64(this.mask) });
    this.isSaved = true;
    return answer;
  }

  #snapshot() {
    const { suture, lambda, flip } = this.settings;
    return { settings: { suture, lambda, flip }, mask: this.mask, isAutomatic: this.#isAutomatic };
  }

  #restore({ settings, mask, isAutomatic }) {
    Object.assign(this.settings, settings);
    this.mask = mask;
    this.#isAutomatic = isAutomatic;
    this.isSaved = false;
  }
}
