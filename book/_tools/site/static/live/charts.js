// Draw the panels of a view (display/live/view.py) with Chart.js. It computes no result of its own.
/* global Chart, element */
/* exported drawPanels */
"use strict";

const MARKERS = ["circle", "rect", "triangle", "rectRot", "triangle", "rectRounded", "rectRot"];
const STYLES = {
  line: { showLine: true, borderWidth: 1.8 },
  faint: { showLine: true, borderWidth: 1 },
  dashed: { showLine: true, borderWidth: 1.5, borderDash: [6, 4] },
  dots: { pointRadius: 5 },
  joined: { showLine: true, borderWidth: 1.8, pointRadius: 3.5 },
  cloud: { pointRadius: 2, pointStyle: "circle", pointBorderWidth: 0 },
  bars: { type: "bar", grouped: false },
  band: { showLine: true, borderWidth: 0 },
};
const OPACITY = { faint: "99", cloud: "99", band: "38" };

const written = (x) =>
  x !== 0 && Math.abs(x) < 1e-3
    ? Number(x.toPrecision(3)).toExponential()
    : x.toLocaleString(
        "en",
        Math.abs(x) < 1e4 ? { maximumSignificantDigits: 5 } : { maximumFractionDigits: 0 },
      );
const powerOfTen = (x) =>
  `10${[...String(Math.round(Math.log10(x)))].map((c) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[c] ?? "⁻").join("")}`;

// Chart.js has no error bars.
const errorBars = {
  id: "errorBars",
  beforeDatasetDraw({ ctx, data, scales: { x, y } }, { index }) {
    const { data: points, borderColor } = data.datasets[index];
    const height = (value) => y.getPixelForValue(Math.min(Math.max(value, y.min), y.max));
    Object.assign(ctx, { strokeStyle: borderColor, lineWidth: 1.3 });
    ctx.beginPath();
    for (const point of points.filter((each) => each.error && each.y !== null)) {
      ctx.moveTo(x.getPixelForValue(point.x), height(point.y - point.error));
      ctx.lineTo(x.getPixelForValue(point.x), height(point.y + point.error));
    }
    ctx.stroke();
  },
};

function dataset(series, panel, theme, width) {
  const colour = theme(`--mlmc-colour-${series.colour}`) + (OPACITY[series.style] ?? "");
  const isShown = (y) => y !== null && (y > 0 || !panel.y.log);
  const data = series.x.map((x, k) => ({
    x,
    y: isShown(series.y[k]) ? series.y[k] : null,
    error: series.error?.[k],
  }));
  const made = {
    label: series.label,
    kind: series.style,
    data,
    borderColor: colour,
    backgroundColor: colour,
    pointStyle: STYLES[series.style].pointRadius ? MARKERS[series.colour] : "line",
    pointRadius: 0,
    pointHoverRadius: 6,
    clip: 0,
    barThickness: (0.7 * (width - 70)) / panel.x.ticks.length,
    ...STYLES[series.style],
  };
  if (series.style === "bars" || series.style === "band") made.pointStyle = "rect";
  if (series.style !== "band") return made;
  const fill = { value: data[0].y - data[0].error };
  return { ...made, fill, data: data.map(({ x, y, error }) => ({ x, y: y + error })) };
}

function scale(axis, values, theme) {
  const color = theme("--pst-color-text-base");
  const made = {
    type: axis.log ? "logarithmic" : "linear",
    offset: false,
    title: { display: axis.label !== "", text: axis.label, color },
    grid: { color: theme("--mlmc-grid"), offset: false },
    border: { color: theme("--mlmc-colour-7") },
    ticks: { color, includeBounds: false, maxRotation: 0, maxTicksLimit: 7, callback: written },
  };
  const tickAt = (places, callback) => {
    made.afterBuildTicks = (built) => (built.ticks = places.map((value) => ({ value })));
    Object.assign(made.ticks, { callback, autoSkip: false, maxTicksLimit: undefined });
  };
  if (axis.limits) [made.min, made.max] = axis.limits;
  if (axis.ticks.length) {
    [made.min, made.max] = [-0.6, axis.ticks.length - 0.4];
    tickAt([...axis.ticks.keys()], (k) => axis.ticks[k]);
  }
  if (axis.log) {
    const seen = values.some((v) => v > 0) ? values.filter((v) => v > 0) : [1];
    made.min ??= 10 ** Math.floor(Math.log10(Math.min(...seen) / 1.1));
    made.max ??= 10 ** Math.ceil(Math.log10(Math.max(...seen) * 1.1));
    const [low, high] = [Math.ceil(Math.log10(made.min) - 1e-9), Math.log10(made.max) + 1e-9];
    const stride = Math.ceil((high - low) / 7);
    const count = Math.floor((high - low) / stride) + 1;
    tickAt(
      Array.from({ length: count }, (_, k) => 10 ** (low + k * stride)),
      powerOfTen,
    );
  }
  return made;
}

function describe(panel, label, { x, y, error }) {
  const value = `${label || panel.y.label}: ${written(y)}`;
  // A bar is two standard errors long, and a printed ± is one.
  const doubt = error ? ` ± ${written(Number((error / 2).toPrecision(2)))}` : "";
  return `${value}${doubt} at ${panel.x.label} ${panel.x.ticks[x] ?? written(x)}`;
}

function options(panel, theme) {
  const color = theme("--pst-color-text-base");
  const all = (name) => panel.series.flatMap((series) => series[name]);
  const labels = {
    color,
    usePointStyle: true,
    boxHeight: 7,
    padding: 8,
    filter: (item) => item.text,
  };
  labels.sort = (a, b) => a.datasetIndex - b.datasetIndex;
  const label = ({ dataset: { label, kind }, raw }) =>
    describe(panel, label || (kind === "dashed" ? "predicted" : ""), raw);
  return {
    animation: false,
    maintainAspectRatio: false,
    interaction: { mode: "nearest", intersect: false },
    scales: { x: scale(panel.x, all("x"), theme), y: scale(panel.y, all("y"), theme) },
    plugins: {
      title: { display: true, text: panel.title, color, padding: 2, font: { size: 13 } },
      legend: { labels, onClick: null },
      tooltip: {
        filter: (_, k) => k === 0,
        displayColors: false,
        callbacks: { title: () => "", label },
      },
    },
  };
}

// The arrow keys go from marker to marker, as the mouse would.
function stepThrough(event, canvas, speech) {
  const move = { ArrowRight: 1, ArrowLeft: -1 }[event.key];
  const chart = Chart.getChart(canvas);
  const markers = chart.data.datasets.flatMap(({ kind, data }, datasetIndex) =>
    ["dots", "joined", "bars"].includes(kind)
      ? data.flatMap(({ y }, index) => (y === null ? [] : [{ datasetIndex, index }]))
      : [],
  );
  if (!move || !markers.length) return;
  event.preventDefault();
  canvas.place = ((canvas.place ?? Math.min(-move, 0)) + move + markers.length) % markers.length;
  chart.tooltip.setActiveElements([markers[canvas.place]], {});
  chart.update();
  speech.textContent = chart.tooltip.body[0].lines[0];
}

function newPanel() {
  const speech = element("span", { class: "visually-hidden", "aria-live": "polite" });
  const onkeydown = (event) => stepThrough(event, event.target, speech);
  return element("div", {}, element("canvas", { role: "img", tabindex: 0, onkeydown }), speech);
}

function drawPanels(grid, panels) {
  const style = getComputedStyle(grid);
  const theme = (name) => style.getPropertyValue(name).trim();
  Chart.defaults.font.family = style.fontFamily;
  while (grid.children.length < panels.length) grid.append(newPanel());
  for (const spare of [...grid.children].slice(panels.length)) {
    Chart.getChart(spare.firstChild)?.destroy();
    spare.remove();
  }
  panels.forEach((panel, k) => {
    const { firstChild: canvas, clientWidth } = grid.children[k];
    canvas.ariaLabel = `${panel.title}: ${panel.y.label} against ${panel.x.label || "the method"}`;
    // Chart.js paints the lowest `order` last, and a later series is to cover an earlier one.
    const datasets = panel.series.map((series, n) => ({
      ...dataset(series, panel, theme, clientWidth),
      order: -n,
    }));
    const chart = Chart.getChart(canvas);
    const content = { data: { datasets }, options: options(panel, theme) };
    if (chart) Object.assign(chart, content).update();
    else new Chart(canvas, { type: "scatter", plugins: [errorBars], ...content });
  });
}
