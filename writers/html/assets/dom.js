"use strict";
// Building blocks. Whatever comes from the data goes into text nodes and attributes, never into markup.

const DATA = JSON.parse(document.getElementById("data").textContent);
const NO_VALUE = "–";
const byId = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) if (value != null) node.setAttribute(name, value);
  for (const child of children.flat(2)) if (child != null && child !== false) node.append(child);
  return node;
}
const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const formats = new Map();
/** A number with so many decimal places, or else with five significant digits at most. */
function figure(value, places) {
  if (value == null) return NO_VALUE;
  if (places === undefined && Math.abs(value) >= 1e4) places = 0;
  if (!formats.has(places)) {
    const digits = places === undefined
      ? { maximumSignificantDigits: 5 }
      : { minimumFractionDigits: places, maximumFractionDigits: places };
    formats.set(places, new Intl.NumberFormat("en", digits));
  }
  return formats.get(places).format(value).replace(/^-(?=[0.]*$)/, "");
}

/** Each column is a heading, or [heading, unit] for one of numbers. */
function table(label, columns, rows, foot) {
  const kind = (at) => ({ class: Array.isArray(columns[at]) ? "num" : null });
  const head = columns.map((column, at) => html("th", { scope: "col", ...kind(at) },
    Array.isArray(column) ? [column[0], column[1] && html("span", { class: "unit" }, column[1])] : column));
  const line = (row) => html("tr", {}, row.map((cell, at) => html("td", kind(at), cell)));
  return html("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": label },
    html("table", { class: "tight" }, html("thead", {}, html("tr", {}, head)),
      html("tbody", {}, rows.map(line)), foot && html("tfoot", {}, line(foot))));
}

/** Canvases do not follow the style sheet, so they are painted again for dark mode and for print. */
function whenColoursChange(paint) {
  for (const query of ["(prefers-color-scheme: dark)", "print"]) matchMedia(query).addEventListener("change", paint);
}
