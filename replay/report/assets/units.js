"use strict";
// The ledger's integers as people read them. Halves round away from zero, as they do in the bills.

const rounded = (integer, step) => Math.sign(integer) * Math.round(Math.abs(integer) / step) * step;
const money = (micro, places = 6) => figure(rounded(micro, 10 ** (6 - places)) / 1e6, places);
const kwh = (wh) => figure(wh / 1000, 3);
const PER_KWH = `${DATA.currency}/kWh`;
const counted = (count, noun) => `${figure(count, 0)} ${noun}${count === 1 ? "" : "s"}`;

const LIMITS = {
  overvoltage: "Upper voltage limit at", undervoltage: "Lower voltage limit at", line: "Rating of line",
  transformer: "Rating of transformer", collapse: "No power flow solution at", rule: "Validator rule",
};
const limitText = (binding) => (binding ? `${LIMITS[binding[0]] ?? binding[0]} ${binding[1]}` : "No named limit");

const facts = (pairs) => pairs.filter(Boolean).flatMap(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]);

function link(text, act) {
  const button = html("button", { type: "button", class: "link" }, text);
  button.addEventListener("click", act);
  return button;
}

function goTo(id) {
  byId(id).focus({ preventScroll: true });
  byId(id).scrollIntoView({ block: "nearest" });
}

/** The colour that lies `share` of the way from one of the style sheet's to another. */
function ramp(from, to) {
  const [start, end] = [from, to].map((name) => Chart.helpers.color(colour(name)).rgb);
  return (share) => {
    const part = Math.min(Math.max(share, 0), 1);
    return `rgb(${["r", "g", "b"].map((key) => Math.round(start[key] + (end[key] - start[key]) * part))})`;
  };
}
