// The vibration and the verdict along the part, while the tool travels.

import { HEIGHT } from "./charts.js";
import { BLUE, GREY, INK, ORANGE, axis, plot } from "./plot.js";
import { $, round, say } from "./text.js";

let passPlot;
let pass;

function build() {
  $("pass-card").hidden = false;
  return plot($("pass"), {
    height: HEIGHT,
    x: axis("Position of the tool (mm)"),
    y: axis("Root mean square (µm)"),
    series: [{ stroke: BLUE, width: 1.75 }, { stroke: INK }],
    over(pen) {
      for (const [verdict, colour] of Object.entries({ chatter: ORANGE, undecided: GREY })) {
        const own = pass.stretches.filter((stretch) => stretch.verdict === verdict);
        pen.boxes(own.map((stretch) => [1e3 * stretch.from_m, 1e3 * stretch.to_m, 0, top()]), `${colour}3a`);
      }
      pen.vertical(1e3 * pass.position_m, INK, [4, 3]);
    },
  });
}

function top() {
  return 1.15e6 * Math.max(1e-6, ...pass.stretches.flatMap((stretch) => [stretch.vibration_m, stretch.chatter_m]));
}

/** Draws the pass of `status`, if it has one. */
export function show(status) {
  pass = status.pass;
  if (!pass) return;
  passPlot ??= build();
  const column = (value) => pass.stretches.map(value);
  const data = [column((stretch) => 500 * (stretch.from_m + stretch.to_m)), column((stretch) => 1e6 * stretch.vibration_m), column((stretch) => 1e6 * stretch.chatter_m)];
  passPlot.show(data, [1e3 * pass.from_m, 1e3 * pass.to_m], [0, top()]);
  const chattering = pass.stretches.filter((stretch) => stretch.verdict === "chatter").length;
  say("pass-note", `tool at ${round(1e3 * pass.position_m, 4)} mm, chatter in ${chattering} of ${pass.stretches.length} stretches`);
}
