// Joins the parts. The status is pushed; the plots are pulled, each round after the last.

import * as charts from "./charts.js";
import * as controls from "./controls.js";
import * as link from "./link.js";
import * as lobes from "./lobes.js";
import * as panels from "./panels.js";
import * as pass from "./pass.js";
import * as scope from "./scope.js";
import { notice, say } from "./text.js";

const ROUND_MS = 120;
/** A status or a picture older than this is not live. */
const OLD_S = 1.5;

const run = { status: null, journal: { revision: -1, events: [], segments: [], trials: [] } };
let shown = { from: 0, to: 0 };
let drawn = { at: Infinity, time: null, error: null };

/** The chip, the banner, their tone, and whether the data has stopped being true. */
function condition() {
  const { status } = run;
  const isRecording = status?.mode === "view";
  if (status?.phase === "ended" && !isRecording) {
    return ["■ Ended", "The run is over, and this is its last picture."];
  }
  if (!link.isConnected()) {
    if (link.isRefused()) return ["✕ No access", "This address lacks the run's token. Open the whole URL that hil-bench printed.", "bad", true];
    if (!status) return ["Connecting", null, null, true];
    const warning = isRecording ? "" : " The rig may still be running, and Stop may not reach it.";
    return ["✕ No connection", `✕ CONNECTION LOST. What you see is old.${warning}`, "bad", true];
  }
  if (isRecording) {
    const problem = status.problem ?? drawn.error;
    if (problem) return ["Recording", `⚠ ${problem}`, "warn"];
    const percent = Math.floor((100 * status.time_s) / status.length_s);
    return [status.phase === "ended" ? "Recording" : `Recording, ${percent}% surveyed`];
  }
  if (status.phase === "starting") return ["Starting", "The rig is coming up.", null, true];
  if (status.age_s > OLD_S) return ["✕ No data", `✕ No word from the loop for ${status.age_s.toFixed(0)} s. What you see is old.`, "bad", true];
  if (performance.now() - drawn.at > 2000 * OLD_S) return ["⚠ Behind", `⚠ The plots are old: ${drawn.error ?? "they cannot keep up"}.`, "warn", true];
  return ["● Live", null, "good"];
}

function showCondition() {
  const [chip, banner, tone, isStale = false] = condition();
  say("link", chip, tone);
  notice("banner", banner, tone);
  document.body.classList.toggle("stale", isStale);
  const { status } = run;
  if (!status) return;
  document.body.classList.toggle("ended", status.phase === "ended" && status.mode !== "view");
  controls.show(status, link.isConnected() && status.phase === "live" && status.age_s <= OLD_S);
}

function segmentAt(time) {
  return [...run.journal.segments, run.status.segment].findLast((it) => it?.start_s < time);
}

async function drawOnce() {
  const { status } = run;
  const isRecording = status.mode === "view";
  const isNews = run.journal.revision !== status.journal_revision;
  if (isNews) {
    run.journal = await link.call("journal");
    panels.showEvents(run.journal.events, (time) => scope.look(time, Math.min(0.2, shown.to - shown.from)));
  }
  const advanced = status.time_s !== drawn.time;
  const moved = await scope.refresh(isNews || (isRecording && advanced));
  shown = moved ?? shown;
  const segment = segmentAt(shown.to);
  if (isRecording) panels.showVerdict(segment, status);
  // A trial ends as soon as it has a verdict, so the one under way has none to show.
  if (status.mode === "sweep") panels.showVerdict(run.journal.segments.at(-1), status);
  if (advanced) panels.showTiming(status);
  if (advanced) pass.show(status);
  await Promise.all([
    moved && charts.refresh(shown, scope.channel(), segment, run),
    lobes.refresh(run.journal, isRecording ? shown.to : null),
  ]);
  drawn = { at: performance.now(), time: status.time_s, error: null };
}

async function drawForever() {
  scope.build(run);
  [charts, lobes, panels].forEach((part) => part.build());
  for (;;) {
    const isLast = run.status.phase === "ended" && run.status.mode !== "view";
    if (link.isConnected()) await drawOnce().catch((error) => (drawn.error = error.message));
    if (isLast) return link.close();
    await new Promise((wake) => setTimeout(wake, ROUND_MS));
  }
}

controls.build();
link.connect((status) => {
  const isFirst = !run.status;
  run.status = status;
  document.body.dataset.mode = status.mode;
  panels.showStatus(status);
  if (status.mode === "run") panels.showVerdict(status.segment, status);
  showCondition();
  if (isFirst) {
    drawn.at = performance.now();
    drawForever();
  }
});
setInterval(showCondition, 200);
document.addEventListener("visibilitychange", showCondition);
addEventListener("hashchange", () => location.reload());
