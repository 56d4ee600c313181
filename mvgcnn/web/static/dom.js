// Making and filling elements. Nothing here parses HTML, so names from files stay text.

export const byId = (id) => document.getElementById(id);

/** Count things in words, as "1 label" or "2 labels". */
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function tableRow(tag, ...cells) {
  return element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
}

/** Fill a drop-down list. `options` are pairs of a value and its title. */
export function fillSelect(select, options, chosen) {
  select.replaceChildren(...options.map(([value, title]) => element("option", { value }, title)));
  select.value = chosen;
}

/** Show a text in an element, or hide the element if there is none. */
export function showText(target, text) {
  target.textContent = text ?? "";
  target.hidden = !text;
}

/** Show a message at the top, which stays until it is closed. */
export function alertWith(text) {
  const banner = byId("alert");
  const close = element("button", { onclick: () => (banner.hidden = true) }, "Close");
  banner.replaceChildren(element("span", {}, text), close);
  banner.hidden = false;
}

/** Show whether changes are saved. `kind` is saved, waiting or failed. */
export function showStatus(kind, text) {
  Object.assign(byId("status"), { className: kind, textContent: text });
}

export function commandBox(command) {
  const copy = async ({ target }) => {
    await navigator.clipboard.writeText(command);
    target.textContent = "Copied";
  };
  const button = element("button", { onclick: copy }, "Copy");
  return element("div", { className: "command" }, element("code", {}, command), button);
}

export function showDialog(title, ...content) {
  const dialog = byId("dialog");
  const close = element("button", { onclick: () => dialog.close() }, "Close");
  dialog.replaceChildren(element("header", {}, element("h2", {}, title), close), ...content);
  if (!dialog.open) dialog.showModal();
}

/** Make the browser ask before it leaves while something is not saved. */
export function warnOnLeaving(isUnsaved) {
  addEventListener("beforeunload", (event) => {
    if (isUnsaved()) event.preventDefault();
  });
}

/** Start a page, and show why if that fails. */
export function startWith(start) {
  start().then(
    () => (document.body.dataset.ready = "true"),
    (error) => alertWith(error.message),
  );
}
