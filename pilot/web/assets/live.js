"use strict";
// Fills the live page from the public routes, every second while it is in view.

const EVERY_MS = 1000;
const TONES = { open: "", pending: "warn", final: "good" };
const painted = new Map();

const clockTime = (iso) => iso.slice(11, 16);
const perKwh = (micro) => (micro == null ? NO_VALUE : figure(micro / 1e6, 3));
const badge = (text, tone) => html("span", { class: `badge ${tone}` }, text);

/** Paints a part only when its data has changed, so that scrolling and selections are left alone. */
function update(id, data, paint) {
  const key = JSON.stringify(data);
  if (painted.get(id) === key) return;
  painted.set(id, key);
  paint(byId(id));
}

function fill(id, columns, rows, whenEmpty) {
  update(id, rows, (node) => {
    const top = node.firstChild?.scrollTop ?? 0;
    const cells = rows.map((row) => row.map((cell) => (Array.isArray(cell) ? badge(...cell) : cell)));
    node.replaceChildren(rows.length ? table(id, columns, cells) : html("p", { class: "prose" }, whenEmpty));
    node.firstChild.scrollTop = top;
  });
}

function duration(seconds) {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${figure(seconds / 3600, 0)} h`;
}

function showFigures(market, slots) {
  const unit = `${market.currency}/kWh`;
  const traded = slots.findLast((slot) => slot.price != null);
  const final = slots.findLast((slot) => slot.state === "final");
  const pending = slots.filter((slot) => slot.state === "pending").length;
  const change = { open: "Closes in", waiting: "Opens in" }[market.state];
  const figures = [
    ["Delivery from", clockTime(market.slot_start), "",
      change ? `${change} ${duration(market.changes_in_s)}` : "Trading has finished"],
    ["Latest price", perKwh(traded?.price), unit, traded ? `In the slot of ${clockTime(traded.start)}` : "No trade yet"],
    ["Retail import", perKwh(market.import_price), unit, `Feed-in pays ${perKwh(market.feed_in_price)}`],
    ["Latest final slot", final ? clockTime(final.start) : NO_VALUE, "", `${pending} pending`],
    ["Market time", clockTime(market.now), "",
      market.now.slice(0, 10) + (market.speed === 1 ? "" : `, at ${figure(market.speed)} times real time`)],
    ["Events", figure(market.size, 0), "", `Mechanism: ${market.mechanism}`],
  ];
  update("figures", figures, (node) => node.replaceChildren(...figures.map(([label, value, suffix, note]) =>
    html("div", {}, html("dt", {}, label),
      html("dd", {}, html("b", {}, value), " ", html("span", { class: "unit" }, suffix)),
      html("dd", { class: "note" }, note)))));
}

function showChart(id, slots, kind, name, yLabel, y, places) {
  const x = slots.length ? slots.map((slot) => clockTime(slot.start)) : [NO_VALUE];
  const drawing = { kind, x, ticks: x, series: [{ name, y, places }], xLabel: "Slot", yLabel, fromZero: true };
  update(id, drawing, (card) => {
    paintChart(card, drawing);
    card.querySelector("details").hidden = true; // the table of slots has the values
  });
}

function showWitnesses(market) {
  byId("quorum").textContent = `${market.quorum} of ${market.witnesses.length} must cosign. ` +
    `${figure(market.final_size, 0)} of ${figure(market.size, 0)} events are final.`;
  const rows = market.witnesses.map(({ name, size, time }) => [
    name,
    size === 0 ? ["not seen", "bad"] : size >= market.sealed_size ? ["up to date", "good"] : ["behind", "warn"],
    figure(size, 0),
    time == null ? NO_VALUE : new Date(time * 1000).toLocaleTimeString("en-GB"),
  ]);
  fill("witnesses", ["Witness", "State", ["Events"], ["Signed at"]], rows, "This pilot has no witnesses.");
}

function show(market, book, slots) {
  const unit = `${market.currency}/kWh`;
  showFigures(market, slots);
  for (const side of ["bids", "asks"]) {
    const rows = book[side].map((level) => [perKwh(level.price), figure(level.wh, 0), figure(level.orders, 0)]);
    fill(side, [["Price", unit], ["Energy", "Wh"], ["Orders"]], rows, `No ${side} are resting.`);
  }
  showChart("prices", slots, "line", "Mean price", unit, slots.map(({ price }) => (price == null ? null : price / 1e6)), 3);
  showChart("volumes", slots, "bar", "Traded", "kWh", slots.map((slot) => slot.traded_wh / 1000), 2);
  const rows = slots.map((slot) => [clockTime(slot.start), [slot.state, TONES[slot.state]],
    perKwh(slot.price), figure(slot.traded_wh / 1000, 2), figure(slot.trades, 0)]).reverse();
  fill("slots", ["Slot", "State", ["Price", unit], ["Traded", "kWh"], ["Trades"]], rows, "No slot has opened yet.");
  showWitnesses(market);
}

async function get(route) {
  const response = await fetch(route, { signal: AbortSignal.timeout(10000) });
  if (!response.ok) throw new Error(`${route}: ${response.status}`);
  return response.json();
}

async function refresh() {
  const link = byId("link");
  if (!document.hidden) {
    const answers = await Promise.all(["market", "book", "slots"].map(get)).catch(() => null);
    const [text, tone] = answers ? ["live", "good"] : ["no connection: these figures are old", "bad"];
    update("link", text, () => Object.assign(link, { textContent: text, className: `badge ${tone}` }));
    if (answers) show(...answers);
  }
  setTimeout(refresh, EVERY_MS);
}

whenColoursChange(() => painted.clear());
refresh();
