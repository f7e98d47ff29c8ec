"use strict";
// The links take their target from the image, which is then held in the page only once.
for (const figure of document.querySelectorAll("figure[data-name]")) {
  const href = figure.querySelector("img").src;
  const link = { href, download: `${figure.dataset.name}.svg`, textContent: "Save as SVG" };
  figure.querySelector("figcaption").append(" ", Object.assign(document.createElement("a"), link));
}

for (const block of document.querySelectorAll(".copy")) {
  const button = Object.assign(document.createElement("button"), { type: "button", textContent: "Copy" });
  button.addEventListener("click", async () => {
    getSelection().selectAllChildren(block);
    try {
      await navigator.clipboard.writeText(block.textContent);
      button.textContent = "Copied";
    } catch {
      button.textContent = "Selected: now copy it";
    }
  });
  block.after(button);
}
