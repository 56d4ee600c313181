// The current epoch among its neighbours.

import { rowOf } from "../api.js";
import { addTrace, box, cleared, clipped, INK, label, RULE } from "../canvas.js";
import { drawGradcamStrip } from "./gradcam.js";
import { UNSCORED } from "./hypnogram.js";
import {
  drawFrame,
  drawFrequencies,
  drawTimes,
  drawTitle,
  fillOf,
  labelRows,
  LEFT,
  NAME_ROOM,
  Span,
} from "./strips.js";

export const USUAL_REGIONS = 6;

const AXIS = 18;
const STRIP = 16;
const SPECTROGRAM = 48;
const EEG_LANES = 1.3; // the height of a channel, against a region's

export function drawDetail(canvas, hypnogram, view, signals) {
  const { pen, width, height } = cleared(canvas);
  const span = new Span(view.detail, width);
  const rows = view.around(view.row);
  const bottom = height - AXIS;
  const strips = view.isBlind ? [] : labelRows(hypnogram);
  drawTitle(pen, "Epochs", height);
  strips.forEach((strip, index) =>
    drawLabels(pen, hypnogram, span, rows, strip, 2 + index * (STRIP + 1))
  );
  const top = 4 + strips.length * (STRIP + 1);
  for (const row of rows) {
    if (hypnogram.state[row] === UNSCORED) {
      pen.globalAlpha = 0.35;
      box(pen, fillOf(pen, hypnogram, UNSCORED), span.x(row), top, span.step, bottom - top);
      pen.globalAlpha = 1;
    }
    box(pen, RULE, span.x(row), top, 1, bottom - top);
  }
  drawGradcamStrip(pen, hypnogram, span, top, bottom);
  const tiles = rows.map((row) => ({ x: span.x(row), ...signals.tile(row) })).filter((tile) =>
    tile.eeg
  );
  if (tiles.length) {
    drawSignals(pen, view, span, tiles, top, bottom - top);
  } else if (!signals.failure) {
    label(pen, "Reading the recording…", width / 2, height / 2, { align: "center" });
  }
  drawTimes(pen, hypnogram, span, hypnogram.onset, bottom);
  drawFrame(pen, span, view.chosen, 0, bottom);
}

function drawLabels(pen, hypnogram, span, rows, { title, stateOf }, y) {
  label(pen, title, LEFT - 6, y + STRIP / 2);
  for (const row of rows) {
    const state = stateOf(row);
    box(
      pen,
      state ? fillOf(pen, hypnogram, state) : "#f4f5f7",
      span.x(row) + 1,
      y,
      span.step - 1,
      STRIP,
    );
    if (!state) continue;
    if (state === UNSCORED) box(pen, "#fff", span.x(row + 0.5) - 32, y + 2, 64, STRIP - 4);
    const colour = [UNSCORED, "wake"].includes(state) ? INK : "#fff";
    const options = { align: "center", colour, room: span.step - 4 };
    label(pen, hypnogram.title(state), span.x(row + 0.5), y + STRIP / 2 + 0.5, options);
  }
}

function drawSignals(pen, view, span, tiles, top, height) {
  const [{ calcium, spectrogram, eeg }] = tiles;
  const regions = calcium ? (view.regions ?? someOf(calcium.names.length)) : [];
  const calciumLanes = Math.min(regions.length, USUAL_REGIONS);
  const lane = (height - (calcium ? SPECTROGRAM + 4 : 0)) / (calciumLanes + EEG_LANES * eeg.length);
  let y = top;
  const drawLane = (name, valuesOf, laneHeight) => {
    drawTrace(pen, span, tiles, valuesOf, y + laneHeight / 2, laneHeight * view.gain, top, height);
    if (laneHeight > 9) label(pen, name, LEFT - 6, y + laneHeight / 2, { room: NAME_ROOM });
    y += laneHeight;
  };
  for (const region of regions) {
    const valuesOf = (tile) => rowOf(tile.calcium.traces, region);
    drawLane(calcium.names[region], valuesOf, (lane * calciumLanes) / regions.length);
  }
  if (calcium) {
    drawFrequencies(pen, "Power", spectrogram.topHz, y + 2, SPECTROGRAM);
    for (const tile of tiles) {
      pen.drawImage(tile.spectrogram.picture, tile.x, y + 2, span.step, SPECTROGRAM);
    }
    y += SPECTROGRAM + 4;
  }
  eeg.forEach(({ names }, index) =>
    drawLane(names[0], (tile) => tile.eeg[index].traces, lane * EEG_LANES)
  );
}

/** Draw a trace around its mean in the view, so that it stays in its lane despite a drift. */
function drawTrace(pen, span, tiles, valuesOf, middle, scale, top, height) {
  let sum = 0;
  let count = 0;
  for (const value of tiles.flatMap((tile) => [...valuesOf(tile)])) {
    if (Number.isNaN(value)) continue;
    sum += value;
    count++;
  }
  const yOf = (value) => middle - (value - sum / count) * scale;
  clipped(pen, LEFT, top, span.width, height, () => {
    pen.beginPath();
    for (const tile of tiles) addTrace(pen, valuesOf(tile), tile.x, span.step, yOf);
    pen.strokeStyle = INK;
    pen.lineWidth = 1 / devicePixelRatio; // hairlines are drawn many times faster
    pen.stroke();
  });
}

function someOf(count) {
  const shown = Math.min(count, USUAL_REGIONS);
  return Array.from({ length: shown }, (_, index) => Math.floor(((index + 0.5) * count) / shown));
}
