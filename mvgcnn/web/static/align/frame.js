// The mean frame, with the mask, the atlas and the landmarks on it.

import { clamp, cleared, picture } from "../canvas.js";
import { LANDMARKS } from "./alignment.js";
import { atlasBorders, atlasToFrame } from "./atlas.js";

const MARGIN = 8;
const LINE = 10; // the height of a line in a region's name
const OUTSIDE = [40, 110, 255, 105];
const LINES = "#ffe14d";
const EMPTY = "#ff3b30a0";
const MARKS = "#ff5fa2";
const TITLES = { suture: "Suture", lambda: "Lambda" };
const SIDES = [["L", 2, 40], ["R", 126, 40]];

/** `black` and `white` are shares of the way from its darkest pixels to its brightest. */
export function greyPicture(mean, black = 0, white = 1) {
  const [height, width] = mean.shape;
  const stride = Math.ceil(mean.length / 20_000) | 1;
  const sample = mean.filter((_, index) => index % stride === 0).sort();
  const [low, high] = [0.002, 0.998].map((share) => sample[Math.floor(share * sample.length)]);
  return picture(width, height, (x, y) => {
    const share = (mean[y * width + x] - low) / (high - low || 1);
    const grey = 255 * clamp((share - black) / (white - black || 1e-3), 0, 1);
    return [grey, grey, grey, 255];
  });
}

/** Remember the last result, for as long as the arguments stay the same. */
function remembering(make) {
  let last = { args: [] };
  return (...args) => {
    if (args.some((value, index) => value !== last.args[index])) {
      last = { args, result: make(...args) };
    }
    return last.result;
  };
}

export class Frame {
  #grey = remembering(greyPicture);
  #tint = remembering((mask, width, height) =>
    picture(width, height, (x, y) => (mask[y * width + x] ? null : OUTSIDE))
  );

  constructor(canvas, alignment, regions, { atlas, atlasLandmarks }) {
    Object.assign(this, {
      canvas,
      alignment,
      regions,
      atlasLandmarks,
      borders: atlasBorders(atlas),
    });
  }

  /** The screen's pixels to one of the frame's. */
  get zoom() {
    const { clientWidth, clientHeight } = this.canvas;
    const { width, height } = this.alignment;
    return Math.min((clientWidth - 2 * MARGIN) / width, (clientHeight - 2 * MARGIN) / height);
  }

  get toScreen() {
    const { width, height, settings } = this.alignment;
    return new DOMMatrix()
      .translate(this.canvas.clientWidth / 2, this.canvas.clientHeight / 2)
      .scale(settings.flip ? -this.zoom : this.zoom, this.zoom)
      .translate(-(width + 1) / 2, -(height + 1) / 2);
  }

  pointAt({ offsetX, offsetY }) {
    const { x, y } = this.toScreen.inverse().transformPoint({ x: offsetX, y: offsetY });
    return [x, y];
  }

  /** `brush` has an `x`, a `y` and a `radius` on the screen, or is null. */
  draw({ black, white, overlays, names, brush }) {
    const { pen } = cleared(this.canvas);
    const { means, shownChannel, mask, width, height, settings } = this.alignment;
    pen.save();
    pen.setTransform(pen.getTransform().multiply(this.toScreen));
    pen.imageSmoothingEnabled = this.zoom < 1;
    pen.drawImage(this.#grey(means[shownChannel], black, white), 0.5, 0.5);
    if (overlays) pen.drawImage(this.#tint(mask, width, height), 0.5, 0.5);
    pen.restore();
    pen.font = "600 14px system-ui, sans-serif";
    if (overlays && settings.suture && settings.lambda) this.#drawAtlas(pen, names);
    for (const name of LANDMARKS.filter((landmark) => settings[landmark])) {
      const { x, y } = this.toScreen.transformPoint(new DOMPoint(...settings[name]));
      ring(pen, x, y, 7, MARKS);
      ring(pen, x, y, 0.5, MARKS);
      outlined(pen, TITLES[name], x + 12, y, MARKS);
    }
    if (brush) ring(pen, brush.x, brush.y, brush.radius, "#fff");
  }

  #drawAtlas(pen, showsNames) {
    const matrix = this.toScreen.multiply(
      atlasToFrame(this.alignment.settings, this.atlasLandmarks),
    );
    const isEmpty = ({ name }) => this.regions.empty.includes(name);
    const emptyAreas = new Path2D();
    for (const { area } of this.regions.all.filter(isEmpty)) emptyAreas.addPath(area, matrix);
    pen.fillStyle = EMPTY;
    pen.fill(emptyAreas);
    const path = new Path2D();
    path.addPath(this.borders, matrix);
    pen.strokeStyle = LINES;
    pen.lineWidth = 1;
    pen.stroke(path);
    pen.save();
    pen.textAlign = "center";
    pen.font = "10px system-ui, sans-serif";
    const taken = [];
    for (const region of this.regions.all.filter((region) => showsNames || isEmpty(region))) {
      writeName(pen, region.name, matrix.transformPoint(region), taken);
    }
    pen.font = "600 22px system-ui, sans-serif";
    const { clientWidth, clientHeight } = this.canvas;
    for (const [side, ...place] of SIDES) {
      const { x, y } = matrix.transformPoint(new DOMPoint(...place));
      outlined(pen, side, clamp(x, 12, clientWidth - 12), clamp(y, 12, clientHeight - 12), LINES);
    }
    pen.restore();
  }
}

/** Write a name as near to a point as the boxes in `taken` allow, and add its own box. */
function writeName(pen, name, { x, y }, taken) {
  // L and R give the side, and a name of two words takes two lines.
  const words = name.replace(/^[LR]-/, "").split(/(?<=[a-z])(?=[A-Z])/);
  const width = Math.max(...words.map((word) => pen.measureText(word).width));
  const height = LINE * words.length;
  const isFree = (middle) =>
    taken.every((box) =>
      2 * Math.abs(box.x - x) >= box.width + width ||
      2 * Math.abs(box.y - middle) >= box.height + height
    );
  const middle = [0, 5, -5, 10, -10, 15, -15, 20, -20].map((shift) => y + shift).find(isFree) ?? y;
  taken.push({ x, y: middle, width, height });
  words.forEach((word, line) =>
    outlined(pen, word, x, middle + LINE * (line + 0.5) - height / 2, "#fff")
  );
}

function ring(pen, x, y, radius, colour) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  for (const [style, width] of [["#000", 4], [colour, 2]]) {
    Object.assign(pen, { strokeStyle: style, lineWidth: width });
    pen.stroke();
  }
}

function outlined(pen, text, x, y, colour) {
  Object.assign(pen, { strokeStyle: "#000", lineWidth: 3, lineJoin: "round", fillStyle: colour });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}
