// The atlas's regions: where their names go, and which of them the mask leaves empty.

import { asBase64, call } from "../api.js";
import { SIZE } from "./atlas.js";

export class Regions {
  empty = [];
  #asked = {};
  #isWaiting = false;

  /** `labels` holds each pixel's place in `names`, from 1. `redraw` is called on news. */
  constructor(labels, names, redraw) {
    this.redraw = redraw;
    this.all = names.map((name) => ({ name, area: new Path2D(), x: 0, y: 0, pixels: 0 }));
    labels?.forEach((label, index) => {
      if (!label) return;
      const region = this.all[label - 1];
      const [x, y] = [index % SIZE + 1, Math.floor(index / SIZE) + 1];
      region.area.rect(x - 0.5, y - 0.5, 1, 1);
      region.pixels++;
      region.x += (x - region.x) / region.pixels;
      region.y += (y - region.y) / region.pixels;
    });
  }

  /** Ask the server if anything has changed, so that the answer is the one that scoring gets. */
  async follow({ settings, mask }) {
    const { suture, lambda, flip } = settings;
    const landmarks = JSON.stringify([suture, lambda, flip]);
    if (this.#isWaiting || (mask === this.#asked.mask && landmarks === this.#asked.landmarks)) {
      return;
    }
    this.#asked = { mask, landmarks };
    this.#isWaiting = true;
    // Landmarks that cannot be used yet leave no region to name. Saving says what is wrong.
    this.empty = suture && lambda && this.all.length
      ? await call("empty_regions", { settings, mask: asBase64(mask) }).catch(() => [])
      : [];
    this.#isWaiting = false;
    this.redraw();
  }
}
