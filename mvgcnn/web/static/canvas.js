// What all drawings share. Lengths are in CSS pixels.

export const INK = "#1c2128";
export const MUTED = "#59616b";
export const RULE = "#d8dce1";
export const ACCENT = "#c2185b"; // of no state

const TIME_STEPS_S = [
  0.001,
  0.002,
  0.005,
  0.01,
  0.02,
  0.05,
  0.1,
  0.2,
  0.5,
  1,
  2,
  5,
  10,
  20,
  30,
  60,
  120,
  300,
  600,
  1200,
  1800,
  3600,
  7200,
  10_800,
  21_600,
  43_200,
  86_400,
  604_800,
];

export const clamp = (value, low, high) => Math.max(low, Math.min(value, high));

/** Clear a canvas, with as many pixels as the screen has there. */
export function cleared(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const pixels = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) {
    [canvas.width, canvas.height] = pixels;
  }
  const pen = canvas.getContext("2d");
  pen.reset();
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return { pen, width, height };
}

/** A function that has `draw` run before the next frame, once however often it is called. */
export function oncePerFrame(draw, ...canvases) {
  let isAsked = false;
  const ask = () => {
    if (isAsked) return;
    isAsked = true;
    requestAnimationFrame(() => {
      isAsked = false;
      draw();
    });
  };
  for (const canvas of canvases) new ResizeObserver(ask).observe(canvas);
  return ask;
}

export function box(pen, style, x, y, width, height) {
  pen.fillStyle = style;
  pen.fillRect(x, y, width, height);
}

/** Write a text. If it is longer than `room`, it is cut short. */
export function label(pen, text, x, y, { align = "right", colour = MUTED, room = Infinity } = {}) {
  let shown = text;
  for (let kept = Math.min(text.length, 200); kept && pen.measureText(shown).width > room; kept--) {
    shown = `${text.slice(0, kept - 1)}…`;
  }
  pen.textAlign = align;
  pen.fillStyle = colour;
  pen.fillText(shown, x, y);
}

export function clipped(pen, x, y, width, height, draw) {
  pen.save();
  pen.beginPath();
  pen.rect(x, y, width, height);
  pen.clip();
  draw();
  pen.restore();
}

/** Add evenly spaced values to the pen's path. It is broken at NaN. */
export function addTrace(pen, values, left, width, yOf) {
  let isDown = false;
  for (let index = 0; index < values.length; index++) {
    const [x, y] = [left + (width * index) / (values.length - 1), yOf(values[index])];
    const isKnown = !Number.isNaN(y);
    if (isKnown && isDown) pen.lineTo(x, y);
    else if (isKnown) pen.moveTo(x, y);
    isDown = isKnown;
  }
}

/** Make a picture. `colourAt(column, row)` gives red, green, blue and opacity, or null. */
export function picture(width, height, colourAt) {
  const image = new ImageData(width, height);
  for (let row = 0; row < height; row++) {
    for (let column = 0; column < width; column++) {
      const colour = colourAt(column, row);
      if (colour) image.data.set(colour, 4 * (row * width + column));
    }
  }
  const canvas = new OffscreenCanvas(width, height);
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/** The colour at a share of the way through some colours; null for NaN. */
export function blend(colours, share) {
  if (Number.isNaN(share)) return null;
  const place = clamp(share, 0, 0.9999) * (colours.length - 1);
  const [low, high] = colours.slice(Math.floor(place));
  return [...low.map((part, index) => part + (high[index] - part) * (place % 1)), 255];
}

/** List round times between two others, about one per 90 pixels. */
export function timeTicks(from, to, width) {
  const minStep = ((to - from) * 90) / Math.max(width, 90);
  const step = TIME_STEPS_S.find((seconds) => seconds >= minStep) ?? minStep;
  const first = Math.ceil(from / step - 1e-9);
  const count = Math.floor(to / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, index) => (first + index) * step);
}

export function tick(pen, text, x, y) {
  box(pen, MUTED, x, y, 1, 3);
  label(pen, text, x, y + 10, { align: "center" });
}

/** Format seconds, as 1:05:30 or 0:00:02.5. */
export function elapsed(seconds) {
  const total = Math.round(Math.abs(seconds) * 1000);
  const hours = Math.floor(total / 3_600_000);
  const minutes = Math.floor(total / 60_000) % 60;
  const rest = (total % 60_000) / 1000;
  const padded = (value) => `${value < 10 ? "0" : ""}${value}`;
  return `${seconds < 0 ? "-" : ""}${hours}:${padded(minutes)}:${padded(rest)}`;
}

/** `start(event)` may return `move` and `end`, which get the further events of that drag. */
export function onDrag(canvas, start) {
  let drag;
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    document.activeElement.blur();
    canvas.setPointerCapture(event.pointerId);
    drag = start(event);
  });
  canvas.addEventListener("pointermove", (event) => drag?.move?.(event));
  canvas.addEventListener("lostpointercapture", (event) => {
    drag?.end?.(event);
    drag = undefined;
  });
}
