// The traces: which window they show, and what moves it.

import { call } from "./link.js";
import { BLUE, GREEN, GREY, INK, ORANGE, axis, extent, plot } from "./plot.js";
import { $, describe, duration, element, round, say } from "./text.js";

/** The share of the window that lies before a trigger. */
const BEFORE = 0.25;

/** The window is the `span` up to `to`, or up to the newest sample while `to` is null. */
const view = { span: 0.5, to: null, paused: false, changed: true };
let run; // { status, journal }
let lanes = [];
let shown = [0, 0];
/** The last trigger, and the time from which to look for the next. */
let triggered = null;
let searched = null;

const isRecording = () => run.status.mode === "view";
const end = () => run.status.length_s ?? run.status.time_s;
export const channel = () => $("channel").value;

export function build(current) {
  run = current;
  const names = run.status.channels.filter((name) => name !== "support_n" || run.status.support);
  const height = Math.max(84, Math.round((0.43 * Math.min(innerHeight, 0.62 * innerWidth + 150)) / names.length) - 10);
  lanes = names.map((name, place) => lane(name, height, place === 0, place === names.length - 1));
  $("channel").replaceChildren(...names.map((name) => new Option(describe(name).name, name)));

  const centre = () => (shown[0] + shown[1]) / 2;
  const width = () => shown[1] - shown[0];
  const zoom = (factor) => () => {
    if (view.paused) return look(centre(), width() * factor);
    Object.assign(view, { span: bounded(view.span * factor), changed: true });
  };
  $("closer").onclick = zoom(0.5);
  $("wider").onclick = zoom(2);
  $("earlier").onclick = () => look(centre() - width() / 2, width());
  $("later").onclick = () => look(centre() + width() / 2, width());
  $("whole").onclick = $("lanes").ondblclick = () => look(end() / 2, end());
  $("pause").onclick = () => (view.paused ? resume() : look(centre(), width()));
  $("next").onclick = () => (view.seeking = true);
  $("trigger").onchange = $("level").onchange = () => (isRecording() ? rearm() : resume());
  $("channel").onchange = rearm;
  if (isRecording()) look(end() / 2, end());
  rearm();
}

const bounded = (span) => Math.min(Math.max(span, 8 * run.status.sample_period_s), Math.max(end(), 10));

/** Pauses on a window. */
export function look(centre, span = shown[1] - shown[0]) {
  if (!view.paused && !isRecording()) {
    view.rollingSpan = view.span;
    // A held event is kept already, and may be older than what a new hold would keep.
    if (view.heldAt == null) hold();
  }
  view.span = bounded(span);
  view.to = Math.max(view.span, Math.min(centre + view.span / 2, end()));
  Object.assign(view, { paused: true, changed: true });
}

const hold = () => call("hold", {}, { method: "POST" }).catch(() => {});

function resume() {
  if (view.paused) view.span = view.rollingSpan;
  Object.assign(view, { to: null, paused: false });
  rearm();
}

function rearm() {
  const kind = $("trigger").value;
  $("level-field").hidden = kind !== "level";
  $("single-field").hidden = kind !== "level" && kind !== "tooth";
  $("next").disabled = kind === "off";
  say("level-unit", describe(channel()).unit);
  [triggered, searched, view.changed] = [null, null, true];
}

function search(after) {
  const level = $("trigger").value === "level" ? Number($("level").value) / describe(channel()).scale : null;
  return call("trigger", { after, level, channel: channel() });
}

function stops() {
  const kinds = $("trigger").value === "fault" ? ["fault"] : ["fault", "stop"];
  return run.journal.events.filter((event) => kinds.includes(event.kind));
}

/** Where a live scope looks now. Returns the window and what to call it. */
async function follow() {
  const { status } = run;
  const kind = $("trigger").value;
  const rolling = { to: null, span: view.span, words: "▶ Rolling" };
  const around = (time) => ({ to: time + (1 - BEFORE) * view.span, span: view.span });
  if (searched == null || searched > status.time_s + 1) [triggered, searched] = [null, status.time_s];

  if (kind === "auto") {
    const halted = status.fault || (status.segment?.stopped && status.state === "armed");
    const event = halted ? stops().at(-1) : null;
    if (event && event.time_s !== view.heldAt) hold();
    view.heldAt = event?.time_s;
    if (!event) return rolling;
    const length = event.time_s - (status.segment?.start_s ?? 0);
    const span = Math.min(view.span, Math.max(1.4 * length, 100 * status.period_s));
    return { to: event.time_s + 0.2 * span, span, words: `❚❚ Held at the ${event.kind}, ${event.time_s.toFixed(3)} s`, still: true };
  }
  view.heldAt = null;
  if (kind === "off" || (kind === "tooth" && !status.cut)) return rolling;

  // A sweep is drawn to its end before the next trigger is taken.
  if (triggered == null || status.time_s >= around(triggered).to) {
    if (triggered != null && (kind === "fault" || $("single").checked)) {
      look(around(triggered).to - view.span / 2, view.span);
      return paused();
    }
    if (kind === "fault") {
      triggered = stops().find((event) => event.time_s > searched)?.time_s;
    } else {
      const found = await search(searched);
      triggered = found.time_s ?? triggered;
      searched = found.time_s == null ? found.searched_to_s : Math.max(around(triggered).to, status.time_s);
    }
  }
  if (triggered == null) return { ...rolling, words: "▶ Rolling, waiting for the trigger" };
  return { ...around(triggered), words: `⚑ Triggered at ${triggered.toFixed(3)} s, ${(Math.max(0, status.time_s - triggered)).toFixed(0)} s ago`, still: true };
}

/** In a recording, moves to the next trigger. */
async function seek() {
  const inView = triggered != null && triggered >= shown[0] && triggered <= shown[1];
  let after = inView ? triggered : shown[0];
  let time = null;
  if (["auto", "fault"].includes($("trigger").value)) {
    time = stops().find((event) => event.time_s > after)?.time_s;
  } else {
    for (let from = -1; time == null && after > from; ) {
      from = after;
      ({ time_s: time, searched_to_s: after } = await search(from));
    }
  }
  view.missed = time == null;
  if (time == null) return;
  triggered = time;
  const span = Math.min(view.span, 0.2);
  look(time + (0.5 - BEFORE) * span, span);
}

function paused() {
  const words = isRecording() ? (view.missed ? "No later trigger" : "") : "❚❚ Paused: not live";
  return { to: view.to, span: view.span, words, still: true };
}

/** Redraws if anything has moved, and then returns the window. */
export async function refresh(force) {
  if (view.seeking) {
    view.seeking = false;
    await seek();
  }
  const { to, span, words, still } = view.paused ? paused() : await follow();
  say("pause", view.paused ? "Resume" : "Pause");
  say("span", duration(span));
  say("showing", run.status.phase === "ended" && !isRecording() ? "" : words, still ? "warn" : null);
  const key = `${to} ${span}`;
  if (still && key === view.drawn && !view.changed && !force) return null;

  Object.assign(view, { changed: false, drawn: null });
  const columns = Math.min(2000, Math.max(100, Math.round(lanes[0].chart.over.clientWidth)));
  const trace = await call("trace", { to, span, columns });
  if (trace.end_s >= to - run.status.sample_period_s) view.drawn = key;
  const right = to ?? Math.max(trace.end_s, span);
  shown = [right - span, right];
  $("lanes").dataset.samplesPerColumn = trace.samples_per_column;
  for (const it of lanes) it.show(trace);
  return { from: Math.max(0, shown[0]), to: Math.min(right, trace.end_s) };
}

function lane(name, height, isFirst, isLast) {
  const { short, unit, scale } = describe(name);
  const parent = $("lanes").appendChild(element("div", "", "lane"));
  const readout = parent.appendChild(element("span", "", "readout"));
  const digits = () => Math.max(0, Math.ceil(-Math.log10(run.status.sample_period_s)));
  const chart = plot(parent, {
    height: height + (isLast ? 32 : 0),
    x: isLast ? axis("Time (s)", { space: 90 }) : axis(undefined, { size: 6, space: 90, values: () => [] }),
    y: axis(`${short} (${unit})`, { size: 50, space: 20 }),
    series: [{
      stroke: unit === "µm" ? BLUE : name.startsWith("force") ? ORANGE : GREEN,
      width: 1,
      points: { show: (it) => it.data[0].length < it.over.clientWidth / 6, size: 4 },
    }],
    cursor: { y: false, sync: { key: "time" }, points: { show: false }, drag: { x: true, dist: 5, setScale: false }, bind: { dblclick: () => null } },
    hooks: {
      setSelect: [(it) => {
        const [from, to] = [0, it.select.width].map((offset) => it.posToVal(it.select.left + offset, "x"));
        if (to > from) look((from + to) / 2, to - from);
        it.setSelect({ width: 0, height: 0 }, false);
      }],
      setCursor: [({ cursor: { idx }, data }) => {
        const value = data[1][idx];
        readout.textContent = value == null ? "" : `${round(value, 4)} ${unit} at ${data[0][idx].toFixed(digits())} s`;
      }],
    },
    over(pen) {
      const events = run.journal.events.filter((it) => it.time_s >= shown[0] && it.time_s <= shown[1]);
      events.forEach((it) => pen.vertical(it.time_s, GREY, [3, 3]));
      if (isFirst && events.length <= 8) events.forEach((it, place) => pen.label(it.time_s, it.text.slice(0, 40), INK, place % 3));
      if (triggered != null) pen.vertical(triggered, INK);
      if ($("trigger").value === "level" && name === channel()) pen.horizontal(Number($("level").value), INK, [6, 3]);
    },
  });
  const show = ({ start_s, step_s, samples_per_column, channels }) => {
    // A column is a stroke from its lowest value to its highest.
    const sides = samples_per_column === 1 ? [channels[name].min] : [channels[name].min, channels[name].max];
    const [times, values] = [[], []];
    for (let column = 0; column < sides[0].length; column++) {
      for (const side of column % 2 ? sides : sides.toReversed()) {
        times.push(start_s + column * step_s);
        values.push(side[column] == null ? null : side[column] * scale);
      }
    }
    chart.show([times, values], shown, extent(values));
  };
  return { chart, show };
}
