// Draws V and one more field on a line or a plane of the nodes. Sliders move that slice, and pointing reads it.
"use strict";

const NONE = -1; // in place of the upright axis, for a curve
const CONTOUR_NODES = 120; // along each side; more would slow the sliders
const OUTLINE = "#E69F00";
const VEIL = "rgba(255, 236, 200, 0.4)";

const stored = (id) => JSON.parse(document.getElementById(id).textContent);
const { axes, fields, regions, firstExit, marksZero, starts } = stored("slice-data");
const paths = stored("path-data");
fields.forEach((field) => Object.assign(field, unpack(field.values)));
paths.forEach((path) => (path.coordinates = path.coordinates.map((each) => unpack(each).numbers)));

const ofKind = (...kinds) => fields.filter((field) => kinds.includes(field.kind));
const [valueField] = ofKind("value");
const [errorField] = ofKind("error");
const [regionField] = ofKind("region");
const otherFields = ofKind("control", "error", "check", "share");
const firstState = axes[0].kind === "time" ? 1 : 0;
const drawable = [...axes.keys()].filter((k) => axes[k].kind !== "discrete");
const states = drawable.filter((k) => k >= firstState);
const targets = ["value-view", "field-view"].map((id) => document.getElementById(id));

const view = {
  across: states[0],
  up: states[1] ?? NONE,
  field: 0,
  showsPaths: states.length <= 2,
  node: axes.map((axis) => axis.anchor), // the one that is read off, and through which the slice passes
};

function unpack({ dtype, bdata, shape }) {
  const text = atob(bdata);
  const bytes = new Uint8Array(text.length).map((_, k) => text.charCodeAt(k));
  const numbers = new (dtype === "f4" ? Float32Array : Float64Array)(bytes.buffer);
  return { numbers, lengths: shape.split(",").map(Number) };
}

/** A field that does not change with the time lacks the first axis. */
function read({ numbers, lengths }, node) {
  const skipped = node.length - lengths.length;
  return numbers[lengths.reduce((flat, length, k) => flat * length + node[skipped + k], 0)];
}

/** The law means nothing in an exit, or where no control has a finite cost. */
function hasControl(node) {
  return Number.isFinite(read(valueField, node)) && !(regionField && read(regionField, node) >= firstExit);
}

/** Rows along the upright axis. */
function cut(field, through = view.node) {
  const node = [...through];
  const row = () =>
    axes[view.across].nodes.map((_, i) => {
      node[view.across] = i;
      return field.kind === "control" && !hasControl(node) ? NaN : read(field, node);
    });
  if (view.up === NONE) return [row()];
  return axes[view.up].nodes.map((_, j) => {
    node[view.up] = j;
    return row();
  });
}

function axisLayout(k) {
  const { name, kind, nodes } = axes[k];
  const ends = [nodes[0], nodes.at(-1)];
  const pointer = { showspikes: true, spikemode: "across", spikethickness: 1, spikecolor: "#444", spikedash: "dot" };
  const scale = kind === "log" ? { type: "log", range: ends.map(Math.log10) } : { type: "linear", range: ends };
  return { title: { text: name }, showgrid: view.up === NONE, ...scale, ...pointer };
}

/** The nodes that differ from the one in view by one switch. */
function otherModes() {
  return axes.flatMap(({ kind, nodes }, k) => {
    const others = kind === "discrete" ? [...nodes.keys()].filter((j) => j !== view.node[k]) : [];
    return others.map((j) => view.node.map((own, i) => (i === k ? j : own)));
  });
}

function lineChart(field) {
  const [x, [values]] = [axes[view.across].nodes, cut(field)];
  const others = otherModes().map((node) => cut(field, node)[0]);
  const { place, style } = lineScale(field.kind, [values, ...others].flat());
  const [line, ...pale] = [values, ...others].map((heights, k) => {
    const y = heights.map((value) => (Number.isFinite(value) ? place(value) : null));
    return { x, y, mode: "lines", hoverinfo: "none", showlegend: false, opacity: k ? 0.25 : 1 };
  });
  const yaxis = { title: { text: field.name }, ...style };
  const shapes = [...bands(x, cut(valueField)[0].map((value) => !Number.isFinite(value)), "#999")];
  if (regionField) shapes.push(...bands(x, cut(regionField)[0], OUTLINE));
  // The curve has gaps, and this has a point to read off at every node.
  const rail = { x, y: x.map(() => 0), yaxis: "y2", mode: "none", hoverinfo: "none", showlegend: false };
  const yaxis2 = { overlaying: "y", visible: false };
  return { data: [line, ...pale, rail], layout: { yaxis, yaxis2, shapes, hovermode: "x", hoverdistance: -1 } };
}

/** A shaded band for each run of marked nodes. */
function* bands(x, marks, fillcolor) {
  const between = (k) => (x[Math.max(k - 1, 0)] + x[Math.min(k, x.length - 1)]) / 2;
  const style = { type: "rect", yref: "paper", y0: 0, y1: 1, fillcolor, opacity: 0.25, line: { width: 0 } };
  for (let k = 0, first = 0; k < x.length; k++) {
    if (!marks[k]) first = k + 1;
    else if (!marks[k + 1]) yield { ...style, layer: "below", x0: between(first), x1: between(k + 1) };
  }
}

function planeChart(field) {
  const rows = cut(field);
  const { place, style, low, high } = colourScale(field.kind, rows.flat());
  const z = rows.map((row) => row.map((value) => (Number.isFinite(value) ? place(value) : null)));
  const title = { text: field.name, side: field.name.length > 6 ? "right" : "top" };
  const colorbar = { title, thickness: 12, outlinewidth: 0, xpad: 6, exponentformat: "power", ...style.colorbar };
  const plane = { x: axes[view.across].nodes, y: axes[view.up].nodes };
  const data = [{ type: "heatmap", ...plane, z, ...style, colorbar, hoverinfo: "none" }];
  if (field === valueField && low < high) {
    data.push(contour(coarsened({ ...plane, z }), "rgba(255, 255, 255, 0.45)", 0.8));
    if (marksZero && low < 0 && 0 < high) data.push(contour({ ...plane, z }, "white", 2.5, place(0)));
  }
  const ended = regionField && cut(regionField).map((row) => row.map((region) => Number(region !== 0)));
  if (ended?.some((row) => row.includes(1))) {
    const veil = { colorscale: [[0, VEIL], [1, VEIL]], showscale: false, hoverinfo: "skip" };
    data.push({ type: "heatmap", ...plane, z: ended.map((row) => row.map((each) => each || null)), ...veil });
    data.push(contour({ ...plane, z: ended }, OUTLINE, 2, 0.5));
  }
  if (view.showsPaths && field === valueField) data.push(...pathTraces());
  return { data, layout: { yaxis: axisLayout(view.up), plot_bgcolor: "#d5d8dc", hovermode: "closest" } };
}

function coarsened({ x, y, z }) {
  const keep = (items) => {
    const stride = Math.ceil(items.length / CONTOUR_NODES);
    return items.filter((_, k) => k % stride === 0 || k === items.length - 1);
  };
  return { x: keep(x), y: keep(y), z: keep(z).map(keep) };
}

/** At one level, or without any at levels of Plotly's choice. */
function contour(plane, color, width, level) {
  const levels = level === undefined ? {} : { start: level, end: level, size: 1 };
  const lines = { contours: { coloring: "none", ...levels }, autocontour: level === undefined, ncontours: 12 };
  const quiet = { showscale: false, showlegend: false, hoverinfo: "skip", connectgaps: false };
  return { type: "contour", ...plane, ...lines, line: { color, width, smoothing: 0 }, ...quiet };
}

function pathTraces() {
  const lines = paths.toReversed().flatMap(({ style, coordinates }) => {
    const path = { x: coordinates[view.across], y: coordinates[view.up], mode: "lines", hoverinfo: "skip" };
    const halo = { line: { color: "rgba(255, 255, 255, 0.8)", width: 4 }, showlegend: false };
    return [halo, style].map((look) => ({ ...path, ...look, legendgroup: style.name, visible: style.visible }));
  });
  const along = (k) => starts.map((start) => (k < firstState ? 0 : start[k - firstState]));
  const marker = { color: "white", size: 7, line: { color: "black", width: 1.2 } };
  const dots = { x: along(view.across), y: along(view.up), mode: "markers", marker, hoverinfo: "skip" };
  return [...lines, { ...dots, showlegend: false }];
}

function drawSlice() {
  [valueField, otherFields[view.field]].forEach((field, k) => {
    const { data, layout } = view.up === NONE ? lineChart(field) : planeChart(field);
    const uirevision = `${view.across} ${view.up} ${view.up === NONE && field.name}`; // keeps a zoom
    const legend = { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "reversed" };
    draw(targets[k], { data, layout: { ...layout, xaxis: axisLayout(view.across), uirevision, legend } });
  });
  showReadout();
}

function coordinate(k) {
  const { name, nodes } = axes[k];
  return `${name} = ${numeral(nodes[view.node[k]], digitsFor(nodes[0], nodes.at(-1), 5))}`;
}

function showReadout() {
  const at = (field, digits) => numeral(read(field, view.node), digits);
  const digits = (field) => (field.numbers instanceof Float64Array ? 12 : 6);
  let value = `V = ${at(valueField, digits(valueField))}`;
  if (Number.isFinite(read(valueField, view.node)) && (firstState === 0 || view.node[0] === 0)) {
    value += ` ± ${Number.isFinite(read(errorField, view.node)) ? at(errorField, 2) : "unknown"}`;
  }
  const controls = hasControl(view.node) ? ofKind("control") : [];
  const readings = [value, ...controls.map((field) => `${field.name} = ${at(field, digits(field))}`)];
  const [region, other] = [regionField && read(regionField, view.node), otherFields[view.field]];
  if (region) readings.push(regions[region]);
  if (["check", "share"].includes(other.kind)) readings.push(`${other.name} = ${at(other, 2)}`);
  const line = (className, texts) => make("div", { className }, ...texts.map((text) => make("span", {}, `${text} `)));
  const place = [...axes.keys()].map(coordinate);
  document.getElementById("readout").replaceChildren(line("place", place), line("reading", readings));
}

function pointAt(x, y) {
  const nearest = (k, at) => {
    const distances = axes[k].nodes.map((node) => Math.abs(node - at));
    view.node[k] = distances.indexOf(Math.min(...distances));
  };
  nearest(view.across, x);
  if (view.up !== NONE) nearest(view.up, y);
  showReadout();
}

function slider(k) {
  const range = { type: "range", name: axes[k].name, min: 0, max: axes[k].nodes.length - 1, value: view.node[k] };
  const [text, input] = [make("span", {}, coordinate(k)), make("input", range)];
  let frame;
  input.addEventListener("input", () => {
    view.node[k] = input.valueAsNumber;
    text.textContent = coordinate(k);
    showReadout();
    cancelAnimationFrame(frame); // a large slice is drawn more slowly than a slider moves
    frame = requestAnimationFrame(drawSlice);
  });
  return make("label", {}, text, input);
}

/** Choosing the state that the other side shows swaps the two. */
function chooseAxis(side, otherSide, k) {
  if (view[otherSide] === k) view[otherSide] = view[side] === NONE ? drawable.find((j) => j !== k) : view[side];
  view[side] = k;
  showChoices();
  drawSlice();
}

function showChoices() {
  const named = drawable.map((k) => [k, axes[k].name]);
  const change = (key) => (choice) => {
    view[key] = choice;
    drawSlice();
  };
  const choices = [];
  if (drawable.length > 1) {
    choices.push(chooser("Across", named, view.across, (k) => chooseAxis("across", "up", k)));
    choices.push(chooser("Up", [...named, [NONE, "(a curve)"]], view.up, (k) => chooseAxis("up", "across", k)));
  }
  choices.push(chooser("Beside V", otherFields.map(({ name }, k) => [k, name]), view.field, change("field")));
  if (view.up !== NONE && starts.length) {
    const box = make("input", { type: "checkbox", checked: view.showsPaths });
    box.addEventListener("change", () => change("showsPaths")(box.checked));
    const what = paths.length ? "Paths" : "Starts";
    choices.push(make("label", {}, box, states.length > 2 ? `${what}, projected` : what));
  }
  document.getElementById("choices").replaceChildren(...choices);
  const held = [...axes.keys()].filter((k) => k !== view.across && k !== view.up);
  document.getElementById("sliders").replaceChildren(...held.map(slider));
}

function showKey() {
  const hasBothSigns = valueField.numbers.some((v) => v < 0) && valueField.numbers.some((v) => v > 0);
  const sentences = [
    [true, `${IS_TOUCHED ? "Tap" : "Point at"} a plot to read off the nearest node.`],
    [!IS_TOUCHED, "Drag to zoom."],
    [axes.length > 2, "Each slice has its own colour scale."],
    [states.length === 1 && otherModes().length, "Pale curves are the other modes."],
    [regionField, `Amber marks the regions in which the run ends${-1 in regions ? ", or the controller acts at once" : ""}.`],
    [marksZero && hasBothSigns, "The thick white line is V = 0."],
    [!valueField.numbers.every(Number.isFinite), "V is infinite where it is grey."],
  ];
  const applying = sentences.filter(([applies]) => applies).map(([, sentence]) => sentence);
  document.getElementById("slice-key").textContent = applying.join(" ");
}

showKey();
showChoices();
drawSlice();
if (starts.length) pointAt(...starts[0]);
for (const target of targets) {
  for (const event of ["plotly_hover", "plotly_click"]) target.on(event, ({ points: [{ x, y }] }) => pointAt(x, y));
}
