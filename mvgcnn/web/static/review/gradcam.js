// Grad-CAM of the current epoch, on request.

import { call } from "../api.js";
import { blend, box, cleared, picture } from "../canvas.js";
import { byId } from "../dom.js";

const COLOURS = [[255, 255, 220], [253, 170, 75], [225, 30, 30], [120, 0, 40]];
const STRIP = 9;

let shownRow = null;
let strip = null; // of a model whose maps have only a time axis

export async function showGradcam(hypnogram, row, redraw) {
  const canvas = byId("map");
  const caption = byId("gradcam-caption");
  shownRow = row;
  strip = null;
  byId("gradcam").hidden = false;
  canvas.hidden = true;
  caption.textContent = "Computing Grad-CAM…";
  const answer = await call("gradcam", { row }).catch((error) => error);
  if (shownRow !== row) return;
  const state = hypnogram.title(hypnogram.state[row]);
  if (answer.strip) {
    strip = answer;
    caption.textContent = `Grad-CAM is the strip over the traces. Darker moments speak more for ` +
      `${state}. It tells when, and not in which region.`;
    redraw();
  } else if (answer.map) {
    drawMap(canvas, answer.map);
    caption.textContent = `Grad-CAM. Darker pairs of frames speak more for ${state}. ` +
      `Both axes run from 0 at the top left to ${Number(answer.seconds.toPrecision(3))} s.`;
  } else {
    caption.textContent = answer.message;
  }
}

function drawMap(canvas, map) {
  canvas.hidden = false;
  const { pen, width, height } = cleared(canvas);
  const [size] = map.shape;
  const colourAt = (x, y) => blend(COLOURS, map[y * size + x]);
  pen.drawImage(picture(size, size, colourAt), 0, 0, width, height);
}

/** Draw a strip at `top`, and the same colours faintly behind the traces down to `bottom`. */
export function drawGradcamStrip(pen, hypnogram, span, top, bottom) {
  if (!strip || shownRow === null) return;
  const pixelsPerSecond = span.step / hypnogram.duration[shownRow];
  const left = span.x(shownRow) + (strip.fromS - hypnogram.onset[shownRow]) * pixelsPerSecond;
  const width = strip.seconds * pixelsPerSecond;
  const colours = picture(strip.strip.length, 1, (x) => blend(COLOURS, strip.strip[x]));
  pen.globalAlpha = 0.2;
  pen.drawImage(colours, left, top, width, bottom - top);
  pen.globalAlpha = 1;
  pen.drawImage(colours, left, top, width, STRIP);
  box(pen, "#fff", left, top + STRIP, width, 1);
}

export function hideGradcamUnless(row) {
  if (row !== shownRow) shownRow = null;
  byId("gradcam").hidden = shownRow === null;
}
