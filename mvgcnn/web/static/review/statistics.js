// The statistics with the corrections, and how to fine-tune on them.

import { call } from "../api.js";
import { elapsed } from "../canvas.js";
import { alertWith, commandBox, element, showDialog, tableRow } from "../dom.js";
import { ROUND } from "./blind.js";

const MIN_LABELS = 10; // of each state, if they were picked
const MAX_CORRECTION_SHARE = 0.75; // as in training/fine_tuning.py

export async function showStatistics(hypnogram, row) {
  let answer;
  try {
    answer = await call("statistics", { row });
  } catch (error) {
    return alertWith(error.message);
  }
  showDialog(
    `${hypnogram.subject[row]}, with your corrections${hypnogram.simulated ? " (simulated)" : ""}`,
    element("h3", {}, "Blind check of the model"),
    blindCheck(answer.blindCheck),
    element("h3", {}, "Statistics"),
    statisticsTable(hypnogram, answer),
    element(
      "p",
      { className: "muted" },
      "The model's own figures are in brackets. For the whole report:",
    ),
    commandBox(answer.command),
    element("h3", {}, "Fine-tune the model on your labels"),
    ...fineTuning(hypnogram, answer.fineTuning),
  );
}

function blindCheck(result) {
  const advice = `To learn how good the model is here, press b and label ${ROUND} random epochs.`;
  return element(
    "p",
    { id: "blind-verdict", className: result ? "" : "note" },
    result?.verdict ?? advice,
  );
}

/** What is wrong with the labels for fine-tuning; "" if nothing is. */
function adviceOn(hypnogram, counts) {
  const rows = [...hypnogram.labels.keys()].filter((row) =>
    hypnogram.modelStates.includes(hypnogram.labels[row])
  );
  const picked = rows.filter((row) => !hypnogram.blindState(row));
  const corrections = picked.filter((row) => hypnogram.labels[row] !== hypnogram.state[row]);
  if (corrections.length > MAX_CORRECTION_SHARE * rows.length) {
    return " Nearly all of them correct the model. Tuning on its errors alone makes it much worse, " +
      "so make a blind check, and tune on more of its labels than of these.";
  }
  if (picked.length === rows.length && Math.min(...counts) < MIN_LABELS) {
    return ` Make a blind check, or label or confirm ${MIN_LABELS} clear epochs of each state.`;
  }
  return "";
}

function statisticsTable(hypnogram, { corrected, model }) {
  const columns = [
    ["Time", ({ seconds }) => elapsed(Math.round(seconds))],
    ["Share", ({ share }) => (share === null ? "–" : `${(100 * share).toFixed(1)} %`)],
    ["Bouts", ({ bouts }) => bouts],
    ["Mean bout", ({ mean_bout_s: mean }) => (mean === null ? "–" : `${mean.toFixed(0)} s`)],
  ];
  const rows = Object.entries(corrected.states).map(([state, now]) => {
    const before = model.states[state];
    const cells = columns.map(([, text]) => `${text(now)} (${before ? text(before) : "–"})`);
    return tableRow("td", hypnogram.title(state), ...cells);
  });
  return element(
    "table",
    {},
    tableRow("th", "State", ...columns.map(([title]) => title)),
    ...rows,
    tableRow("td", "Transitions", `${corrected.transitions} (${model.transitions})`),
  );
}

function fineTuning(hypnogram, { problem, command, manifest, manifestPath, scoreAgain }) {
  const counts = hypnogram.modelStates.map((state) =>
    hypnogram.labels.filter((label) => label === state).length
  );
  const listed = hypnogram.modelStates.map((state, index) =>
    `${counts[index]} ${hypnogram.title(state)}`
  )
    .join(
      ", ",
    );
  const advice = adviceOn(hypnogram, counts);
  const count = element("p", { className: advice && "note" }, `Your labels: ${listed}.`, advice);
  if (problem) return [count, element("p", {}, problem)];
  return [
    count,
    commandBox(command),
    element("p", {}, `Its manifest has been written to ${manifestPath}:`),
    element("pre", {}, manifest),
    element("p", {}, "Then run your score command again with these options. Your labels are kept."),
    commandBox(scoreAgain),
  ];
}
