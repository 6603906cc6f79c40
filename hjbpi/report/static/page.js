// What every report has: the galleries of charts, and the buttons above the commands.
"use strict";

const AXIS = {
  automargin: true,
  exponentformat: "power",
  gridcolor: "#eceef1",
  linecolor: "#8a93a0",
  minorloglabels: "none",
  showline: true,
  ticks: "outside",
  ticklen: 3,
  zeroline: false,
};
const TOOLS = {
  displaylogo: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
  responsive: true,
  toImageButtonOptions: { scale: 3 },
};
const IS_TOUCHED = matchMedia("(pointer: coarse)").matches;

/** Strings among the children become text, never markup. */
function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** A labelled list of [value, text] pairs. */
function chooser(label, options, chosen, onChoice) {
  const select = make("select", { name: label }, ...options.map(([value, text]) => new Option(text, value)));
  select.value = chosen;
  select.addEventListener("change", () => onChoice(Number(select.value)));
  return make("label", {}, label, select);
}

function draw(target, { data, layout }) {
  const axis = (own) => ({ ...AXIS, ...own, title: { ...own.title, standoff: 6 } });
  const styled = {
    colorway: ["#0072B2"],
    dragmode: IS_TOUCHED ? false : "zoom", // a finger must still scroll the page
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1c2430" },
    legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom" },
    margin: { l: 56, r: 10, t: 30, b: 42 },
    ...layout,
    xaxis: axis(layout.xaxis),
    yaxis: axis(layout.yaxis),
  };
  if (layout.height) target.style.height = `${layout.height}px`;
  return Plotly.react(target, data, styled, { ...TOOLS, displayModeBar: IS_TOUCHED ? false : "hover" });
}

function showGallery(gallery) {
  const pages = JSON.parse(gallery.querySelector("script").textContent);
  const targets = pages[0][1].map(() => make("div", { className: "chart" }));
  const show = (page) => pages[page][1].forEach((chart, k) => draw(targets[k], chart));
  gallery.querySelector(".charts").append(...targets);
  if (gallery.dataset.chooser) {
    const options = pages.map(([name], page) => [page, name]);
    gallery.querySelector(".choices").append(chooser(gallery.dataset.chooser, options, 0, show));
  }
  show(0);
}

document.querySelectorAll(".gallery").forEach(showGallery);

document.getElementById("copy")?.addEventListener("click", async ({ target }) => {
  const recipe = document.getElementById("recipe");
  getSelection().selectAllChildren(recipe); // where the clipboard is barred, Ctrl-C does the rest
  await navigator.clipboard?.writeText(recipe.textContent).then(
    () => (target.textContent = "Copied"),
    () => (target.textContent = "Selected: now copy it"),
  );
});

document.getElementById("save")?.addEventListener("click", ({ target }) => {
  const config = new Blob([document.getElementById("config").textContent], { type: "application/yaml" });
  make("a", { href: URL.createObjectURL(config), download: target.dataset.file }).click();
});
