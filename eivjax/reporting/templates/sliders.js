"use strict";
const { estimates, sliders } = JSON.parse(document.getElementById("slider-data").textContent);
const RANGE = 3; // In standard changes.

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// Down to the place of the third digit of the standard deviation.
function rounded(value, sd) {
  if (!(sd > 0) || value === 0) return value.toPrecision(4);
  const digits = Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(sd)) + 3;
  return value.toPrecision(Math.min(Math.max(digits, 1), 16));
}

for (const estimate of estimates) {
  const row = add(document.getElementById("estimates"), "tr");
  add(row, "td", { textContent: estimate.name });
  add(row, "td", { textContent: rounded(estimate.mean, estimate.sd) });
  estimate.now = add(row, "td");
  estimate.shift = add(row, "td");
}

for (const slider of sliders) {
  const box = add(document.getElementById("sliders"), "div", { className: "slider" });
  const id = `slider-${slider.name}`;
  const label = add(box, "label", { htmlFor: id });
  const title = add(label, "span", { textContent: `${slider.words} ` });
  if (slider.words !== slider.name) add(title, "code", { textContent: slider.name });
  slider.shown = add(label, "output");
  slider.input = add(box, "input", { id, type: "range", min: -RANGE, max: RANGE, step: 0.05, value: 0 });
  slider.input.addEventListener("input", update);
  const [low, high] = [50 - (50 * slider.reach[0]) / RANGE, 50 + (50 * slider.reach[1]) / RANGE];
  add(box, "div", { className: "reach" }).style.background =
    `linear-gradient(to right, #f3d9c6 ${low}%, #0072b2 ${low}% ${high}%, #f3d9c6 ${high}%)`;
}

function update() {
  const moves = estimates.map(() => 0);
  let used = 0; // The sliders share one allowance, since their errors add.
  for (const slider of sliders) {
    const place = Number(slider.input.value);
    const change = slider.step * place;
    const value = slider.logarithmic ? slider.value * Math.exp(change / slider.value) : slider.value + change;
    slider.shown.textContent = value.toPrecision(5);
    slider.moves.forEach((move, i) => (moves[i] += move * place));
    if (place) used += (place / slider.reach[Number(place > 0)]) ** 2;
  }
  estimates.forEach((estimate, i) => {
    estimate.now.textContent = rounded(estimate.mean + moves[i], estimate.sd);
    estimate.shift.textContent = estimate.sd > 0 ? (moves[i] / estimate.sd).toFixed(2) : "-";
  });
  const trusted = used <= 1.0001;
  document.getElementById("controls").classList.toggle("untrusted", !trusted);
  Object.assign(document.getElementById("trust"), {
    className: trusted ? "note" : "warning",
    textContent: trusted ? "Within the trusted range." : "Too far to trust these figures: refit with this prior.",
  });
}

document.getElementById("reset").addEventListener("click", () => {
  for (const slider of sliders) slider.input.value = 0;
  update();
});
update();
