// The keyboard. One table gives both what the keys do and the list that `?` shows.

import { byId, element, showDialog, tableRow } from "./dom.js";

const SHOWN = { ArrowLeft: "←", ArrowRight: "→", ArrowUp: "↑", ArrowDown: "↓", Escape: "Esc" };

/** Bind keys. Each binding has a `title`, and `keys` from names like "Ctrl+z" to functions. */
export function bindKeys(bindings) {
  const help = () => showKeys(bindings);
  bindings.push({ title: "This list", keys: { "?": help } });
  byId("help").onclick = help;
  const actions = new Map(bindings.flatMap(({ keys }) => Object.entries(keys)));
  addEventListener("keydown", (event) => {
    const name = nameOf(event);
    if (byId("dialog").open) {
      if (name === "?") byId("dialog").close();
    } else if (actions.has(name) && !isMeantForControl(event)) {
      event.preventDefault();
      actions.get(name)();
    }
  });
  // A control that was used with the mouse must not keep Enter and the arrows for itself.
  addEventListener("click", (event) => {
    if (event.detail && !byId("dialog").open) event.target.closest("button")?.blur();
  });
  addEventListener("change", ({ target }) => target.closest("header") && target.blur());
}

/** Return the bindings for undo and redo, which are the same on every page. */
export function historyKeys(undo, redo) {
  return [
    { title: "Undo", keys: { u: undo, "Ctrl+z": undo } },
    { title: "Redo", keys: { "Shift+u": redo, "Ctrl+y": redo, "Ctrl+Shift+z": redo } },
  ];
}

/** Name a key. Caps Lock changes nothing. Shift counts only if it does not make the character. */
function nameOf(event) {
  const isLetter = /^[a-z]$/i.test(event.key);
  const isShifted = event.shiftKey && (isLetter || event.key.length > 1);
  return [
    ...(event.ctrlKey || event.metaKey ? ["Ctrl"] : []),
    ...(event.altKey ? ["Alt"] : []),
    ...(isShifted ? ["Shift"] : []),
    isLetter ? event.key.toLowerCase() : event.key,
  ].join("+");
}

function isMeantForControl({ target, key }) {
  if (target.matches("select, input[type=number]")) return true;
  if (target.matches("input")) return key.startsWith("Arrow");
  return target.matches("button") && key === "Enter";
}

function showKeys(bindings) {
  const rows = bindings.map(({ title, keys }) => {
    const names = Object.keys(keys).map((name) =>
      name.replace(/Arrow\w+|Escape/, (key) => SHOWN[key])
    );
    return tableRow(
      "td",
      element("span", {}, ...names.map((name) => element("kbd", {}, name))),
      title,
    );
  });
  showDialog("Keys", element("table", { className: "keys" }, ...rows));
}
