// Numbers as text, and as colours that stay readable beside infinities and a few huge values.
"use strict";

const BANDS = 10;
const CROWDED = 0.5; // of the values, in one band of equal width
const WIDE = 100; // the largest value, over the median
const DECADES = 8;
const CONTROL_COLOURS = [[0, "#3f8dc0"], [0.25, "#a7d0e4"], [0.5, "#f7f7f7"], [0.75, "#f7b799"], [1, "#d25849"]];
const CHECK_COLOURS = [[0, "#f7fcf0"], [0.33, "#b4e2ba"], [0.67, "#56b8d0"], [1, "#08599c"]];

function numeral(number, digits = 6) {
  if (Number.isNaN(number)) return "undefined";
  if (!Number.isFinite(number)) return number > 0 ? "∞" : "-∞";
  const rounded = Number(number.toPrecision(digits));
  const isPlain = rounded === 0 || (Math.abs(rounded) >= 1e-4 && Math.abs(rounded) < 1e6);
  return isPlain ? String(rounded) : rounded.toExponential();
}

/** With enough digits to tell the largest of these numbers from the least. */
function digitsFor(low, high, least) {
  const lost = Math.log10(Math.max(Math.abs(low), Math.abs(high)) / (high - low));
  return Number.isFinite(lost) ? Math.min(least + Math.max(Math.floor(lost), 0), 15) : least;
}

function sortedFinite(values) {
  return Float64Array.from(values).filter(Number.isFinite).sort();
}

/** The upright axis of a curve: logarithmic for errors, and where most values of one sign would look like 0. */
function lineScale(kind, values) {
  const [sorted, sizes] = [sortedFinite(values), sortedFinite(values.map(Math.abs))];
  const isWide = sizes[sizes.length >> 1] < sizes.at(-1) / WIDE;
  const logarithmic = { place: Math.abs, style: { type: "log" } };
  if (["error", "check"].includes(kind) && sizes.at(-1) > 0) return logarithmic;
  if (isWide && sorted[0] > 0) return logarithmic;
  if (isWide && sorted.at(-1) < 0) {
    return { place: Math.abs, style: { type: "log", autorange: "reversed", tickprefix: "−" } };
  }
  return { place: (x) => x, style: { type: "linear" } };
}

/** How a field's values in one slice are coloured: `place` puts a value on the scale that `style` describes. */
function colourScale(kind, values) {
  if (kind === "share") return { place: (x) => x, style: { colorscale: CHECK_COLOURS, zmin: 0, zmax: 1 } };
  const sorted = sortedFinite(values);
  const hasOneSign = sorted[0] >= 0 || sorted.at(-1) <= 0;
  if (kind === "value") return valueScale(sorted, "Viridis");
  if (kind === "control" && hasOneSign && sorted[0] < sorted.at(-1)) {
    return valueScale([...new Set(sorted)], "Cividis"); // nodes at a bound do not crowd the scale
  }
  const sizes = sortedFinite(values.map(Math.abs)).filter((size) => size > 0);
  return kind === "control" ? signedScale(sizes) : logarithmicScale(sizes);
}

/** Linear, or if one band would swallow the picture, with bands of equal area. */
function valueScale(sorted, colorscale) {
  const [low, high] = [sorted[0], sorted.at(-1)];
  const linear = { place: (x) => x, style: { colorscale, zauto: true }, low, high };
  const span = Math.floor(CROWDED * sorted.length);
  const isCrowded = sorted.some((x, k) => sorted[k + span] - x < (high - low) / BANDS);
  const quantile = (band) => sorted[Math.round((band / BANDS) * (sorted.length - 1))];
  const levels = [...new Set(Array.from({ length: BANDS + 1 }, (_, band) => quantile(band)))];
  if (!isCrowded || levels.length < 4) return linear;
  const place = (x) => {
    const k = Math.max(levels.findIndex((level) => level >= x), 1);
    return k - 1 + (x - levels[k - 1]) / (levels[k] - levels[k - 1]);
  };
  const ticktext = levels.map((level) => numeral(level, digitsFor(levels[1], levels.at(-2), 3)));
  const colorbar = { tickvals: levels.map((_, k) => k), ticktext };
  return { place, style: { ...linear.style, colorbar }, low, high };
}

/** Symmetric about zero. A few values far beyond the rest take the colour of the ends. */
function signedScale(sizes) {
  const reach = Math.min(sizes.at(-1), 4 * sizes[Math.floor(0.9 * sizes.length)]) || 1;
  return { place: (x) => x, style: { colorscale: CONTROL_COLOURS, zmin: -reach, zmax: reach } };
}

function logarithmicScale(sizes) {
  const zmax = Math.ceil(Math.log10(sizes.at(-1) ?? 1e-15));
  const zmin = Math.min(Math.max(Math.floor(Math.log10(sizes[0] ?? 0)), zmax - DECADES), zmax - 1);
  const tickvals = Array.from({ length: zmax - zmin + 1 }, (_, k) => zmin + k);
  const colorbar = { tickvals, ticktext: tickvals.map((power) => `10<sup>${power}</sup>`) };
  const place = (x) => Math.max(Math.log10(Math.abs(x)), zmin);
  return { place, style: { colorscale: CHECK_COLOURS, zmin, zmax, colorbar } };
}
