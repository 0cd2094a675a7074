// uPlot with this page's axes, and what is drawn over it.

import { round } from "./text.js";

export const BLUE = "#0072b2";
export const ORANGE = "#c24e00";
export const GREEN = "#00785a";
export const GREY = "#566170";
export const INK = "#1b2430";

export function axis(label, more = {}) {
  return {
    label,
    labelSize: 16,
    labelFont: "12px system-ui, sans-serif",
    font: "11px system-ui, sans-serif",
    stroke: INK,
    gap: 2,
    ticks: { size: 4, width: 1, stroke: "#b9c0ca" },
    grid: { width: 1, stroke: "#e8ebef" },
    values: (_, ticks) => ticks.map((tick) => (tick == null ? "" : round(tick, 12))),
    ...more,
  };
}

/**
 * A plot that fills the width of `parent`. `show(data, x, y)` gives it data and both ranges, and
 * `over(pen)` draws on top of it.
 */
export function plot(parent, { height, x, y, series = [{}], over, logarithmic, ...more }) {
  const ranges = { x: [1, 10], y: [1, 10] };
  const scale = (key) => ({ time: false, distr: logarithmic ? 3 : 1, range: () => ranges[key] });
  const chart = new uPlot(
    {
      width: parent.clientWidth,
      height,
      padding: [8, 20, 0, 0],
      legend: { show: false },
      cursor: { show: false },
      scales: { x: scale("x"), y: scale("y") },
      axes: [{ size: 22, space: 60, ...x }, { size: 44, space: 24, ...y }],
      series: [{}, ...series.map((it) => ({ width: 1.25, points: { show: false }, ...it }))],
      ...more,
      hooks: { ...more.hooks, draw: [(it) => over && draw(it, over)] },
    },
    [[], ...series.map(() => [])],
    parent,
  );
  new ResizeObserver(() => chart.setSize({ width: parent.clientWidth, height })).observe(parent);
  chart.show = (data, xRange, yRange) => {
    Object.assign(ranges, { x: xRange, y: yRange });
    // uPlot draws no axes without data.
    chart.setData(data[0].length ? data : [xRange, ...series.map(() => [null, null])]);
  };
  return chart;
}

/** The range of some values with a margin, never empty, and at least `least` wide. */
export function extent(values, least = 0) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value != null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) return [-1, 1];
  const margin = Math.max(0.08 * (high - low), (least - (high - low)) / 2) || 0.1 * Math.abs(high) || 1;
  return [low - margin, high + margin];
}

/** Lends `over` a pen that takes the plot's values and draws in CSS pixels. */
function draw(chart, over) {
  const { ctx, bbox } = chart;
  const ratio = uPlot.pxRatio;
  const [width, height] = [bbox.width / ratio, bbox.height / ratio];
  const x = (value) => chart.valToPos(value, "x");
  const y = (value) => chart.valToPos(value, "y");
  const path = (colour, lineWidth, dash = []) => {
    Object.assign(ctx, { strokeStyle: colour, fillStyle: colour, lineWidth });
    ctx.setLineDash(dash);
    ctx.beginPath();
  };
  const lines = (...segments) => {
    for (const [a, b, c, d] of segments) {
      ctx.moveTo(a, b);
      ctx.lineTo(c, d);
    }
  };
  const pen = {
    /** Text beside `at`, in the `row`th line from the top. */
    label(at, text, colour, row = 0) {
      const length = ctx.measureText(text).width;
      const left = x(at) + length + 4 > width ? Math.max(0, x(at) - length - 3) : x(at) + 3;
      ctx.fillStyle = "#fffc";
      ctx.fillRect(left - 1, 13 * row, length + 2, 13);
      ctx.fillStyle = colour;
      ctx.fillText(text, left, 1 + 13 * row);
    },
    vertical(at, colour, dash) {
      path(colour, 1, dash);
      lines([x(at), 0, x(at), height]);
      ctx.stroke();
    },
    horizontal(at, colour, dash) {
      path(colour, 1, dash);
      lines([0, y(at), width, y(at)]);
      ctx.stroke();
    },
    /** Shades boxes of [left, right, bottom, top]. */
    boxes(boxes, colour) {
      path(colour, 0);
      for (const [left, right, bottom, top] of boxes) {
        ctx.rect(x(left), y(top), x(right) - x(left), y(bottom) - y(top));
      }
      ctx.fill();
    },
    mark(across, up, shape, colour, r = 4) {
      const [a, b] = [x(across), y(up)];
      path(colour, 1.5);
      if (["dot", "circle", "target"].includes(shape)) ctx.arc(a, b, r, 0, 2 * Math.PI);
      if (shape === "target") lines([a - r - 3, b, a + r + 3, b], [a, b - r - 3, a, b + r + 3]);
      if (shape === "cross") lines([a - r, b - r, a + r, b + r], [a - r, b + r, a + r, b - r]);
      if (shape === "triangle") lines([a - r, b + r, a, b - r], [a, b - r, a + r, b + r], [a + r, b + r, a - r, b + r]);
      if (shape === "square") ctx.rect(a - r, b - r, 2 * r, 2 * r);
      if (shape === "dot" || shape === "square") ctx.fill();
      else ctx.stroke();
    },
  };
  ctx.save();
  ctx.setTransform(ratio, 0, 0, ratio, bbox.left, bbox.top);
  ctx.beginPath();
  ctx.rect(0, 0, width, height);
  ctx.clip();
  Object.assign(ctx, { font: "11px system-ui, sans-serif", textAlign: "left", textBaseline: "top" });
  over(pen);
  ctx.restore();
}
