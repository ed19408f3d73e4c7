"use strict";
// Draws {kind, x, series, xLabel, yLabel} with Chart.js. Lines differ in dash and marker as well as in colour.
// A series is {name, y, low, high}, and may set its own `colour`, `dash`, `kind` and `stepped`.

const DASHES = [[], [7, 3], [2, 3], [9, 3, 2, 3]];
const MARKERS = ["circle", "rect", "triangle", "rectRot", "crossRot", "star"];
const MOST_MARKED_POINTS = 30;

Object.assign(Chart.defaults, { animation: false, maintainAspectRatio: false, locale: "en" });
Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;

const isIsolated = (y, at) => y[at] != null && y[at - 1] == null && y[at + 1] == null;

function styled(drawing) {
  return drawing.series.map((series, at) => {
    const kind = series.kind ?? drawing.kind;
    const marked = kind === "scatter" || (kind === "line" && !series.dash && drawing.x.length <= MOST_MARKED_POINTS);
    const marker = marked ? MARKERS[at % MARKERS.length] : null;
    return { dash: DASHES[at % DASHES.length], ...series, kind, marker, ink: colour(series.colour ?? `series-${at % 8}`) };
  });
}

function datasets(series, points) {
  const { kind, ink, y, low, high } = series;
  const main = { label: series.name, series, data: points(y), borderColor: ink, backgroundColor: ink };
  if (kind === "bar") return [{ ...main, type: "bar", order: 2, maxBarThickness: 56 }];
  const line = { type: "line", stepped: series.stepped ? "middle" : false, pointHoverRadius: 0, pointRadius: 0 };
  const drawn = {
    ...main, ...line, stack: series.name, showLine: kind === "line", borderWidth: series.width ?? 2,
    borderDash: series.dash, pointStyle: series.marker ?? "circle", pointHoverRadius: 4,
    pointRadius: series.marker ? 3.5 : y.map((_, at) => (isIsolated(y, at) ? 2 : 0)),
  };
  if (kind !== "line" || !low || !high) return [drawn];
  const edge = { ...line, order: 3, borderWidth: 0, backgroundColor: `${ink}38` };
  return [drawn, { ...edge, data: points(low) }, { ...edge, data: points(high), fill: "-1" }];
}

const errorBars = {
  id: "errorBars",
  afterDatasetsDraw(chart) {
    const { ctx, scales } = chart;
    chart.data.datasets.forEach(({ series }, index) => {
      if (!series?.low || !series.high || series.kind === "line") return;
      ctx.save();
      Object.assign(ctx, { strokeStyle: series.kind === "bar" ? colour("ink") : series.ink, lineWidth: 1.25 });
      ctx.beginPath();
      chart.getDatasetMeta(index).data.forEach(({ x }, at) => {
        if (series.low[at] == null || series.high[at] == null) return;
        const [low, high] = [series.low[at], series.high[at]].map((value) => scales.y.getPixelForValue(value));
        for (const [x1, y1, x2, y2] of [[x, low, x, high], [x - 4, low, x + 4, low], [x - 4, high, x + 4, high]]) {
          ctx.moveTo(x1, y1);
          ctx.lineTo(x2, y2);
        }
      });
      ctx.stroke();
      ctx.restore();
    });
  },
};

function valueText(series, at) {
  const [y, low, high] = [series.y, series.low, series.high].map((values) => figure(values?.[at], series.places));
  return series.low?.[at] == null || series.high?.[at] == null ? y : `${y} (${low} to ${high})`;
}

const xText = (x) => (typeof x === "number" ? figure(x) : x);

/** A step between labels that leaves them room, and that divides a day. */
function tickStep(ticks, width) {
  const fewest = (ticks.length * (7 * ticks[0].length + 22)) / Math.max(width - 60, 1);
  return [1, 2, 4, 6, 8, 12, 16, 24, 48, 96].find((step) => step >= fewest) ?? Math.ceil(fewest / 24) * 24;
}

function axes(drawing, all, numeric) {
  const axis = (text) => ({
    title: { display: Boolean(text), text, color: colour("muted") }, stacked: Boolean(drawing.stacked),
    ticks: { color: colour("muted") }, grid: { color: colour("rule"), tickLength: 5 }, border: { display: false },
  });
  const x = { ...axis(drawing.xLabel), type: numeric ? "linear" : "category" };
  const y = { ...axis(drawing.yLabel), beginAtZero: drawing.kind === "bar" || Boolean(drawing.fromZero) };
  Object.assign(x.grid, { drawOnChartArea: numeric, offset: false });
  x.offset = drawing.kind === "bar" || (!numeric && (drawing.kind === "scatter" || drawing.x.length === 1));
  y.ticks.maxTicksLimit = 7;
  if (drawing.ticks) {
    Object.assign(x.ticks, { maxRotation: 0, autoSkip: false, callback: (at) => drawing.ticks[at] });
    x.afterBuildTicks = (scale) => {
      const step = tickStep(drawing.ticks, scale.chart.width);
      scale.ticks = scale.ticks.filter(({ value }) => value % step === 0);
    };
  } else if (!numeric) {
    x.ticks.autoSkip = drawing.x.length > MOST_MARKED_POINTS;
  }
  const ends = all.flatMap((each) => [...(each.low ?? []), ...(each.high ?? [])]).filter((end) => end != null);
  if (ends.length) {
    y.suggestedMin = ends.reduce((a, b) => Math.min(a, b));
    y.suggestedMax = ends.reduce((a, b) => Math.max(a, b));
  }
  return { x, y };
}

function swatch({ kind, ink, dash, marker, low }) {
  const canvas = html("canvas", { width: 56, height: 24, "aria-hidden": true });
  Object.assign(canvas.style, { width: kind === "bar" ? "12px" : "28px", height: "12px" });
  const ctx = Object.assign(canvas.getContext("2d"), { strokeStyle: ink, fillStyle: ink, lineWidth: 2 });
  ctx.scale(2, 2);
  if (kind === "bar") ctx.fillRect(0, 0, 28, 12);
  if (marker) Chart.helpers.drawPoint(ctx, { pointStyle: marker, radius: 4, borderWidth: 1 }, 14, 6);
  if (kind === "line") {
    ctx.setLineDash(dash);
    ctx.stroke(new Path2D("M0 6H28"));
    ctx.globalAlpha = 0.22;
    if (low) ctx.fillRect(0, 0, 28, 12);
  }
  return canvas;
}

function paintChart(card, drawing) {
  const canvas = card.querySelector(".plot canvas");
  const all = styled(drawing);
  const numeric = drawing.kind !== "bar" && drawing.x.every((x) => typeof x === "number");
  const points = (values) => (numeric ? values.map((y, at) => ({ x: drawing.x[at], y })) : values);
  const tooltip = {
    filter: ({ dataset, dataIndex }) => dataset.series?.y[dataIndex] != null,
    callbacks: {
      title: (items) => (items.length ? xText(drawing.x[items[0].dataIndex]) : ""),
      label: ({ dataset, dataIndex }) => `${dataset.label}: ${valueText(dataset.series, dataIndex)}`,
    },
  };
  card.querySelector(".legend").replaceChildren(...all.map((each) => html("li", {}, swatch(each), each.name)));
  Chart.getChart(canvas)?.destroy();
  new Chart(canvas, {
    type: drawing.kind === "bar" ? "bar" : "line",
    data: { labels: numeric ? undefined : drawing.x.map(xText), datasets: all.flatMap((each) => datasets(each, points)) },
    plugins: [errorBars],
    options: {
      scales: axes(drawing, all, numeric),
      datasets: { bar: drawing.stacked ? { categoryPercentage: 1, barPercentage: 0.92 } : {} },
      interaction: { mode: drawing.kind === "scatter" ? "nearest" : "index", intersect: false },
      plugins: { legend: { display: false }, tooltip },
      onClick: (_, [element]) => element && drawing.choose?.(element.index),
    },
  });
}

function listValues(card, drawing) {
  const values = card.querySelector(".values");
  values.querySelector(".scroll")?.remove();
  if (!values.open) return;
  const columns = [drawing.xLabel || "Time", ...drawing.series.map(({ name }) => [name, drawing.yLabel])];
  const rows = drawing.x.map((x, at) => [xText(x), ...drawing.series.map((series) => valueText(series, at))]);
  values.append(table("The chart's values", columns, rows));
}

const drawings = new Map();
whenColoursChange(() => drawings.forEach((drawing, card) => paintChart(card, drawing)));

/** Draw in a card, in place of what was there. */
function drawChart(card, drawing) {
  drawings.set(card, drawing);
  card.querySelector(".values").ontoggle = () => listValues(card, drawing);
  paintChart(card, drawing);
  listValues(card, drawing);
}
