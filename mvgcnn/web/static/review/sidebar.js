// The current epoch in words, and the choices in the header.

import { elapsed } from "../canvas.js";
import { byId, element, fillSelect, showDialog, showText, tableRow } from "../dom.js";
import { USUAL_REGIONS } from "./detail.js";
import { UNSCORED } from "./night.js";

export function swatch(night, state) {
  const made = element("span", { className: "swatch" });
  made.style.background = night.colour(state);
  return made;
}

/** In a blind check the sidebar holds nothing that the model or a person has said. */
export function showBlindEpoch(check) {
  byId("epoch").textContent = check.progress;
  for (const id of ["labels", "probabilities", "progress"]) byId(id).replaceChildren();
  for (const id of ["smoothing", "doubt"]) showText(byId(id), "");
  byId("place").textContent = "Label the framed epoch from its signals alone. " +
    "If you cannot judge it, label it as an artifact.";
}

export function showEpoch(night, view) {
  const { row, chosen } = view;
  const numbers = [chosen.first, chosen.stop - 1].map((end) => night.epoch[end]);
  byId("epoch").textContent = view.anchor === null
    ? `Epoch ${numbers[0]}`
    : `Epochs ${numbers.join(" to ")}`;
  const place = [night.recording[row], elapsed(night.onset[row]), night.clock?.[row]];
  byId("place").textContent = place.filter(Boolean).join(" · ");
  const named = (
    state,
  ) => (state ? element("span", {}, swatch(night, state), night.title(state)) : "–");
  const [overruled, blindState] = [night.overruledState(row), night.blindState(row)];
  const inPart = night.isPartlyLabelled(row) ? " (in part)" : "";
  byId("labels").replaceChildren(
    ...(overruled
      ? [
        tableRow("td", "Network", named(overruled)),
        tableRow("td", "Smoothed to", named(night.state[row])),
      ]
      : [tableRow("td", "Model", named(night.state[row]))]),
    tableRow("td", `You${inPart}`, named(night.labels[row] ?? night.pieces[row][0]?.[2])),
    ...(blindState ? [tableRow("td", "You, blind", named(blindState))] : []),
    ...(night.manual ? [tableRow("td", night.manualTitle, named(night.manual[row]))] : []),
  );
  byId("probabilities").replaceChildren(
    ...night.modelStates.flatMap((_, at) => probability(night, row, at)),
  );
  showText(
    byId("smoothing"),
    overruled && "Smoothing has overruled the network, whose bars these are.",
  );
  showText(byId("doubt"), night.doubtOf(row));
  byId("subject").value = night.subjectOf(row).first;
  showProgress(night);
}

function probability(night, row, at) {
  const [state, bar] = [night.modelStates[at], element("div")];
  const isScored = night.state[row] !== UNSCORED;
  const value = isScored ? night.probabilities[at * night.count + row] : 0;
  Object.assign(bar.style, { width: `${100 * value}%`, background: night.colour(state) });
  return [
    element("span", {}, night.title(state)),
    element("div", { className: "bar" }, bar),
    element("span", {}, isScored ? value.toFixed(2) : "–"),
  ];
}

function showProgress(night) {
  let [labelled, changed, open] = [0, 0, 0];
  for (let row = 0; row < night.count; row++) {
    if (night.labels[row]) labelled++;
    if (night.corrected(row) !== night.state[row]) changed++;
    if (night.needsReview(row)) open++;
  }
  byId("progress").textContent =
    `You have labelled ${labelled} of ${night.count} epochs, and changed ${changed}. ` +
    `Left to review: ${open}.`;
}

export function fillHeader(night, goTo) {
  byId("name").textContent = night.folder + (night.simulated ? " (simulated)" : "");
  const subjects = byId("subject");
  fillSelect(subjects, night.subjects.map(({ first, name }) => [first, `Subject ${name}`]), 0);
  subjects.hidden = night.subjects.length < 2;
  subjects.onchange = () => goTo(Number(subjects.value));

  const { warnings, notices } = night;
  const paragraphs = (texts, className) => texts.map((text) => element("p", { className }, text));
  const button = byId("notes");
  const count = warnings.length ? `${warnings.length} warning(s)` : `${notices.length} note(s)`;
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
  fillSelect(select, groups.map(([, title], at) => [at, title]), 0);
  select.hidden = names.length <= USUAL_REGIONS;
  select.onchange = () => {
    view.regions = groups[select.value][0];
    redraw();
  };
}
