// The list of channels, in the order in which they are interleaved.

import { cleared } from "../canvas.js";
import { byId, element, fillSelect } from "../dom.js";
import { greyPicture } from "./frame.js";

const CORRECTIONS = { ratio: "ratio (green)", regression: "regression (violet)" };

/** `show` wraps a change of the view, and `change` one of the settings. */
export function listChannels(alignment, corrections, { show, change }) {
  const { settings, means } = alignment;
  const rows = means.map((mean, channel) => {
    const view = element("button", { ariaLabel: `Show channel ${channel}` }, element("canvas"));
    view.ariaPressed = String(channel === alignment.shownChannel);
    view.onclick = show(() => (alignment.shownChannel = channel));
    const isReference = channel === settings.reference;
    const roles = [
      choice(
        "radio",
        "Calcium",
        channel === settings.fluorescence,
        change(() => alignment.setFluorescence(channel)),
      ),
      choice(
        "checkbox",
        "Reference",
        isReference,
        change(() => alignment.setReference(isReference ? null : channel)),
      ),
    ];
    roles[1].hidden = channel === settings.fluorescence;
    const level = Math.round(mean.reduce((sum, value) => sum + value) / mean.length);
    const title = element(
      "div",
      {},
      `Channel ${channel}`,
      element("span", { className: "muted" }, `, mean ${level}`),
    );
    return element("div", { className: "channel" }, view, element("div", {}, title, ...roles));
  });
  byId("thumbnails").replaceChildren(...rows);
  rows.forEach((row, channel) =>
    drawThumbnail(row.querySelector("canvas"), means[channel], settings.flip)
  );

  const hasReference = settings.reference !== null;
  const titles = corrections.map((name) => [name, CORRECTIONS[name] ?? name]);
  fillSelect(byId("correction"), titles, hasReference ? (settings.correction ?? "ratio") : "none");
  byId("correction").disabled = !hasReference;
}

function choice(type, title, checked, onchange) {
  return element(
    "label",
    { className: "check" },
    element("input", { type, checked, onchange }),
    title,
  );
}

function drawThumbnail(canvas, mean, flip) {
  const { pen, width, height } = cleared(canvas);
  const image = greyPicture(mean);
  const zoom = Math.min(width / image.width, height / image.height);
  pen.translate(width / 2, height / 2);
  pen.scale(flip ? -zoom : zoom, zoom);
  pen.drawImage(image, -image.width / 2, -image.height / 2);
}
