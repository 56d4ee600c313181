// An old browser gets a sentence, where it would draw blank plots. This is no module, and has no
// new syntax, so that such a browser can run it.

if (
  !("reset" in CanvasRenderingContext2D.prototype) || !("toSorted" in Array.prototype) ||
  !("ariaPressed" in Element.prototype) || !("inert" in HTMLElement.prototype) ||
  typeof OffscreenCanvas === "undefined"
) {
  const sentence = document.createElement("p");
  sentence.setAttribute("role", "alert");
  sentence.style.margin = "2em";
  sentence.textContent = "This browser is too old for mvgcnn's pages. Open the same address in " +
    "Firefox 119, Chrome or Edge 110, Safari 17.2, or a later one.";
  document.body.textContent = "";
  document.body.appendChild(sentence);
}
