// The spectrum and the once-per-tooth plot.

import { call } from "./link.js";
import { BLUE, GREY, ORANGE, axis, extent, plot } from "./plot.js";
import { $, describe, duration, round, say } from "./text.js";

export const HEIGHT = 215;
/** The least share of a signal's limit that the once-per-tooth plot spans, so that noise is a spot. */
const LEAST_SPAN = 0.02;

let spectrumPlot, teethPlot;
let marks = { harmonics: [], chatter: null };
let teeth = [];

export function build() {
  spectrumPlot = plot($("spectrum"), {
    height: HEIGHT,
    x: axis("Frequency (Hz)"),
    y: axis(" ", { size: 50 }),
    series: [{ stroke: BLUE }],
    over(pen) {
      marks.harmonics.forEach((frequency, place) => {
        pen.vertical(frequency, GREY, [2, 3]);
        if (marks.harmonics.length <= 10) pen.label(frequency, `${place + 1}×`, GREY);
      });
      if (marks.chatter == null) return;
      pen.vertical(marks.chatter, ORANGE, [7, 3]);
      pen.label(marks.chatter, `chatter ${round(marks.chatter, 4)} Hz`, ORANGE, 1);
    },
  });
  teethPlot = plot($("teeth"), {
    height: HEIGHT,
    x: axis(" ", { space: 50 }),
    y: axis(" "),
    over(pen) {
      for (let tooth = 1; tooth < teeth.length; tooth++) {
        const [before, now] = [teeth[tooth - 1], teeth[tooth]];
        if (before != null && now != null) pen.mark(before, now, "dot", `${BLUE}b0`, 1 + (1.6 * tooth) / teeth.length);
      }
    },
  });
}

/** Analyses the part of `window` that lies in `segment`, since a mixture would show neither. */
export async function refresh(window, channel, segment, { status, journal: { events } }) {
  let { from, to } = window;
  const stop = segment && events.find((it) => it.kind !== "note" && it.text !== "running" && it.time_s > segment.start_s);
  const within = segment && !(stop?.time_s <= from);
  if (within) [from, to] = [Math.max(from, segment.start_s), Math.min(to, stop?.time_s ?? to)];
  if (!(to > from)) return;
  const asked = { to, span: to - from, channel };
  const [spectrum, strobe] = await Promise.all([call("spectrum", asked), call("teeth", asked)]);
  const { short, unit, scale } = describe(channel);

  const top = spectrum.frequency_hz.at(-1) || 1;
  const tooth = spectrum.tooth_frequency_hz;
  marks = {
    harmonics: Array.from({ length: tooth ? Math.min(60, top / tooth) : 0 }, (_, place) => (place + 1) * tooth),
    chatter: within && segment.verdict === "chatter" ? segment.chatter_frequency_hz : null,
  };
  const amplitudes = spectrum.amplitude.map((it) => it * scale);
  spectrumPlot.axes[1].label = `Amplitude of ${short} (${unit})`;
  spectrumPlot.show([spectrum.frequency_hz, amplitudes], [0, top], [0, 1.2 * Math.max(0, ...amplitudes) || 1]);
  say("spectrum-range", amplitudes.length ? `${duration(spectrum.to_s - spectrum.from_s)} up to ${spectrum.to_s.toFixed(3)} s` : "too few single samples here");
  say("spectrum-key", tooth ? `Dotted: harmonics of the tooth passing, ${round(tooth, 4)} Hz.` : "");

  teeth = strobe.value.map((it) => (it == null ? null : it * scale));
  teethPlot.axes[0].label = `${short} at one tooth (${unit})`;
  teethPlot.axes[1].label = `${short} at the next (${unit})`;
  const limit = channel.endsWith("_m") ? status.displacement_limit_m : status.force_limit_n;
  const range = extent(teeth, LEAST_SPAN * limit * scale);
  teethPlot.show([[], []], range, range);
  say("teeth-count", !tooth ? "no cut" : teeth.length === 1 ? "1 tooth" : `${teeth.length} teeth`);
}
