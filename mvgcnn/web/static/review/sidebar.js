// The current epoch in words, and the choices in the header.

import { elapsed } from "../canvas.js";
import { byId, counted, element, fillSelect, showDialog, showText, tableRow } from "../dom.js";
import { USUAL_REGIONS } from "./detail.js";
import { UNSCORED } from "./hypnogram.js";

export function swatch(hypnogram, state) {
  const node = element("span", { className: "swatch" });
  node.style.background = hypnogram.colour(state);
  return node;
}

/** In a blind check the sidebar holds nothing that the model or a person has said. */
export function showBlindEpoch(check) {
  byId("epoch").textContent = check.progress;
  for (const id of ["labels", "probabilities", "progress"]) byId(id).replaceChildren();
  for (const id of ["smoothing", "doubt"]) showText(byId(id), "");
  byId("place").textContent = "Label the framed epoch from its signals alone. " +
    "If you cannot judge it, label it as an artifact.";
}

export function showEpoch(hypnogram, view) {
  const { row, chosen } = view;
  const numbers = [chosen.first, chosen.stop - 1].map((end) => hypnogram.epoch[end]);
  byId("epoch").textContent = view.anchor === null
    ? `Epoch ${numbers[0]}`
    : `Epochs ${numbers.join(" to ")}`;
  const place = [hypnogram.recording[row], elapsed(hypnogram.onset[row]), hypnogram.clock?.[row]];
  byId("place").textContent = place.filter(Boolean).join(" · ");
  const named = (
    state,
  ) => (state ? element("span", {}, swatch(hypnogram, state), hypnogram.title(state)) : "–");
  const overruled = hypnogram.overruledState(row);
  const blindState = hypnogram.blindState(row);
  const inPart = hypnogram.isPartlyLabelled(row) ? " (in part)" : "";
  byId("labels").replaceChildren(
    ...(overruled
      ? [
        tableRow("td", "Network", named(overruled)),
        tableRow("td", "Smoothed to", named(hypnogram.state[row])),
      ]
      : [tableRow("td", "Model", named(hypnogram.state[row]))]),
    tableRow("td", `You${inPart}`, named(hypnogram.labels[row] ?? hypnogram.pieces[row][0]?.[2])),
    ...(blindState ? [tableRow("td", "You, blind", named(blindState))] : []),
    ...(hypnogram.manual
      ? [tableRow("td", hypnogram.manualTitle, named(hypnogram.manual[row]))]
      : []),
  );
  byId("probabilities").replaceChildren(
    ...hypnogram.modelStates.flatMap((_, index) => probability(hypnogram, row, index)),
  );
  showText(
    byId("smoothing"),
    overruled && "Smoothing has overruled the network, whose bars these are.",
  );
  showText(byId("doubt"), hypnogram.doubtOf(row));
  byId("subject").value = hypnogram.subjectOf(row).first;
  showProgress(hypnogram);
}

function probability(hypnogram, row, index) {
  const state = hypnogram.modelStates[index];
  const bar = element("div");
  const isScored = hypnogram.state[row] !== UNSCORED;
  const value = isScored ? hypnogram.probabilities[index * hypnogram.count + row] : 0;
  Object.assign(bar.style, { width: `${100 * value}%`, background: hypnogram.colour(state) });
  return [
    element("span", {}, hypnogram.title(state)),
    element("div", { className: "bar" }, bar),
    element("span", {}, isScored ? value.toFixed(2) : "–"),
  ];
}

function showProgress(hypnogram) {
  let labelled = 0;
  let changed = 0;
  let open = 0;
  for (let row = 0; row < hypnogram.count; row++) {
    if (hypnogram.labels[row]) labelled++;
    if (hypnogram.corrected(row) !== hypnogram.state[row]) changed++;
    if (hypnogram.needsReview(row)) open++;
  }
  byId("progress").textContent =
    `You have labelled ${labelled} of ${hypnogram.count} epochs, and changed ${changed}. ` +
    `Left to review: ${open}.`;
}

export function fillHeader(hypnogram, goTo) {
  byId("name").textContent = hypnogram.folder + (hypnogram.simulated ? " (simulated)" : "");
  const subjects = byId("subject");
  fillSelect(subjects, hypnogram.subjects.map(({ first, name }) => [first, `Subject ${name}`]), 0);
  subjects.hidden = hypnogram.subjects.length < 2;
  subjects.onchange = () => goTo(Number(subjects.value));

  const { warnings, notices } = hypnogram;
  const paragraphs = (texts, className) => texts.map((text) => element("p", { className }, text));
  const button = byId("notes");
  const count = warnings.length
    ? counted(warnings.length, "warning")
    : counted(notices.length, "note");
  showText(button, (warnings.length || notices.length) && count);
  button.classList.toggle("warns", warnings.length > 0);
  button.onclick = () =>
    showDialog(
      "Warnings and notes",
      ...paragraphs(warnings, "problem"),
      ...paragraphs(notices, ""),
    );
}

/** Offer the regions in groups. Recordings can differ in their regions. */
export function offerRegions(names, view, redraw) {
  const select = byId("regions");
  if (select.dataset.names === JSON.stringify(names)) return;
  select.dataset.names = JSON.stringify(names);
  const all = [...names.keys()];
  const groups = [[null, `${USUAL_REGIONS} of ${names.length} regions`], [all, "All regions"]];
  for (let first = 0; first < names.length; first += USUAL_REGIONS) {
    const group = all.slice(first, first + USUAL_REGIONS);
    groups.push([group, `${names[first]} to ${names[group.at(-1)]}`]);
  }
  view.regions = null;
  fillSelect(select, groups.map(([, title], index) => [index, title]), 0);
  select.hidden = names.length <= USUAL_REGIONS;
  select.onchange = () => {
    view.regions = groups[select.value][0];
    redraw();
  };
}
