// All recordings of one subject, and the hour around the current epoch.

import { box, cleared, clipped, INK, label, RULE } from "../canvas.js";
import { UNSCORED } from "./hypnogram.js";
import {
  drawFrame,
  drawFrequencies,
  drawStrip,
  drawTimes,
  drawTitle,
  fillOf,
  labelRows,
  LEFT,
  NAME_ROOM,
  Span,
} from "./strips.js";

const AXIS = 18;
const CONFIDENCE = 20;
const STRIP = 11;
const MAX_LINES = 10; // of the hypnogram, at their full height
const DOUBT = "#c0392b";

export function drawOverview(canvas, hypnogram, view) {
  const lines = Math.min(hypnogram.states.size - 1, MAX_LINES);
  canvas.style.height = `${
    AXIS + CONFIDENCE + (lines + labelRows(hypnogram).length) * (STRIP + 1)
  }px`;
  const { pen, width, height } = cleared(canvas);
  const span = new Span(hypnogram.subjectOf(view.row), width);
  const strips = labelRows(hypnogram).slice(1);
  const bottom = height - AXIS;
  let y = bottom - CONFIDENCE - strips.length * (STRIP + 1) - 3;
  drawTitle(pen, "Recording", height);
  drawHypnogram(pen, hypnogram, span, y - 2);
  for (const strip of strips) {
    drawStrip(pen, hypnogram, span, strip, y, STRIP);
    y += STRIP + 1;
  }
  drawConfidence(pen, hypnogram, span, bottom - CONFIDENCE, CONFIDENCE);
  for (const { first } of hypnogram.recordings) {
    if (first > span.first && first < span.stop) box(pen, INK, span.x(first), 0, 1, bottom);
  }
  drawTimes(pen, hypnogram, span, hypnogram.time, bottom);
  if (view.hour.stop - view.hour.first < span.stop - span.first) {
    drawFrame(pen, span, view.hour, 0, bottom, "#1c212866");
  }
  drawFrame(pen, span, view.chosen, 0, bottom);
}

export function drawHour(canvas, hypnogram, view, signals) {
  const { pen, width, height } = cleared(canvas);
  const span = new Span(view.hour, width);
  const strips = labelRows(hypnogram);
  const bottom = height - AXIS;
  let y = bottom - (strips.length + 1) * (STRIP + 1);
  const spectra = signals.spectra();
  drawTitle(pen, "Hour", height);
  clipped(pen, LEFT, 2, span.width, y - 4, () => {
    for (const { picture, first, count } of spectra) {
      const [left, right] = [Math.round(span.x(first)), Math.round(span.x(first + count))];
      pen.drawImage(picture, left, 2, right - left, y - 4);
    }
  });
  if (spectra.length) drawFrequencies(pen, spectra[0].name, spectra[0].topHz, 2, y - 4);
  for (const strip of strips) {
    drawStrip(pen, hypnogram, span, strip, y, STRIP);
    y += STRIP + 1;
  }
  label(pen, "To review", LEFT - 6, y + STRIP / 2);
  span.eachRun(
    (row) => hypnogram.needsReview(row),
    (_, x, runWidth) => box(pen, DOUBT, x, y + 3, Math.max(runWidth, 1), STRIP - 5),
  );
  drawTimes(pen, hypnogram, span, hypnogram.onset, bottom);
  drawFrame(pen, span, view.chosen, 0, bottom);
}

/** Draw the corrected states. Each state that is predicted or labelled has a line. */
function drawHypnogram(pen, hypnogram, span, height) {
  const bouts = [];
  span.eachRun(
    (row) => hypnogram.corrected(row),
    (state, x, width) => bouts.push({ state, x, width }),
  );
  const present = new Set([...hypnogram.modelStates, ...bouts.map(({ state }) => state)]);
  const lines = [...new Set([...hypnogram.states.keys(), ...present])].filter((state) =>
    present.has(state)
  );
  const step = height / lines.length;
  lines.forEach((state, index) => {
    box(pen, RULE, LEFT, (index + 0.5) * step, span.width, 0.5);
    label(pen, hypnogram.title(state), LEFT - 6, (index + 0.5) * step, { room: NAME_ROOM });
  });
  for (const { state, x, width } of bouts) {
    const y = lines.indexOf(state) * step;
    if (state === UNSCORED) box(pen, fillOf(pen, hypnogram, state), x, 0, width, height);
    box(pen, hypnogram.colour(state), x, y + 1, width, step - 2);
  }
}

/** Draw the mean confidence of each column of pixels, and a line at the limit for review. */
function drawConfidence(pen, hypnogram, span, y, height) {
  label(pen, "Confidence", LEFT - 6, y + height / 2);
  box(pen, "#f4f5f7", LEFT, y, span.width, height);
  const rows = Math.ceil(1 / span.step);
  for (let first = span.first; first < span.stop; first += rows) {
    const part = hypnogram.confidence.subarray(first, Math.min(first + rows, span.stop));
    const known = part.filter((value) => !Number.isNaN(value));
    const mean = known.reduce((sum, value) => sum + value, 0) / (known.length || 1);
    const [left, right] = [Math.round(span.x(first)), Math.round(span.x(first + part.length))];
    box(
      pen,
      mean < hypnogram.reviewBelow ? DOUBT : "#a5aab2",
      left,
      y + height,
      right - left,
      -mean * height,
    );
  }
  box(pen, `${DOUBT}80`, LEFT, y + (1 - hypnogram.reviewBelow) * height, span.width, 1);
}
