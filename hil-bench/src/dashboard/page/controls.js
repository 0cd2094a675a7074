// The buttons and knobs that command the rig.

import { command, stop } from "./link.js";
import { $, notice, round, say } from "./text.js";

const forms = [...document.querySelectorAll("form[data-key]")];
let status;
let stopping = false;

async function order(body) {
  try {
    await command(body);
    notice("refusal", null);
    return true;
  } catch (error) {
    notice("refusal", `⚠ Not done: ${error.message}`, "warn");
    return false;
  }
}

function stopNow() {
  if (status?.mode === "view" || status?.phase === "ended") return;
  stopping = true;
  stop().catch(() => {});
  // Only the end of the run confirms a stop.
  setTimeout(() => {
    if (status?.phase === "ended") return;
    notice("refusal", "✕ The stop is NOT confirmed. Use the rig's emergency stop.", "bad");
  }, 1500);
}

export function build() {
  $("stop").onclick = stopNow;
  addEventListener("keydown", ({ key }) => key === "Escape" && stopNow(), { capture: true });
  $("refusal").onclick = () => notice("refusal", null);
  for (const name of ["arm", "disarm", "reset"]) {
    $(name).onclick = () => {
      // Or a later Space or Enter would press it again.
      $(name).blur();
      order({ command: name });
    };
  }
  $("support").onclick = () => order({ command: "set", settings: { "support.enabled": !status.support.enabled } });
  $("law").onchange = async () => {
    // Arrow keys would otherwise go on switching the law.
    $("law").blur();
    await order({ command: "set", settings: { "support.law": $("law").value } });
  };
  for (const form of forms) {
    const input = form.querySelector("input");
    input.oninput = () => input.classList.add("edited");
    form.onsubmit = async (event) => {
      event.preventDefault();
      const { key, unit } = form.dataset;
      const text = input.value.trim();
      const isNumber = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text);
      const value = !isNumber ? text : unit ? `${text} ${unit}` : Number(text);
      await order({ command: "set", settings: { [key.replace("LAW", status.support?.law)]: value } });
      // Taken or refused, the field goes back to showing the value in force.
      input.classList.remove("edited");
    };
  }
}

export function show(current, isLive) {
  status = current;
  const { state, cut, support } = status;
  const open = isLive && !stopping;
  if (status.phase === "ended") notice("refusal", null);
  $("stop").disabled = status.phase === "ended";
  $("arm").disabled = !open || state === "running" || state === "faulted" || status.preflight === "checking";
  $("disarm").disabled = !open || (state !== "running" && state !== "armed");
  $("reset").disabled = !open || state !== "faulted";
  say("arm", state === "armed" ? "Restart" : "Arm");
  $("support").disabled = !open || !support;
  say("support", support?.enabled ? "Switch off" : "Switch on");
  say("supported", !support ? "not set up" : support.enabled ? "● on" : "○ off");

  $("law").disabled = !open || !support;
  if (!$("law").length) $("law").append(...(support?.laws ?? []).map((name) => new Option(name)));
  if (document.activeElement !== $("law")) $("law").value = support?.law ?? "proportional";
  $("gain").form.hidden = support != null && support.law !== "proportional";
  for (const name of ["damping", "bandwidth"]) $(name).form.hidden = !support?.damper;

  const values = {
    speed: cut?.speed_rpm,
    depth: cut && 1e3 * cut.depth_m,
    gain: support?.gain,
    damping: support?.damper?.damping_ratio,
    bandwidth: support?.damper?.bandwidth,
    force: support?.force_n,
  };
  for (const form of forms) {
    const input = form.querySelector("input");
    const value = values[input.id];
    const isMachine = form.dataset.key.startsWith("cut.") && !cut?.emulated;
    for (const field of form.elements) field.disabled = !open || value == null || isMachine;
    const text = value == null ? "" : round(value, 7);
    if (!input.classList.contains("edited") && input.value !== text) input.value = text;
  }
  const limits = `Limits: ${round(status.force_limit_n, 4)} N, ${round(1e6 * status.displacement_limit_m, 4)} µm, fixed for the run.`;
  say("limits", cut && !cut.emulated ? `The machine sets speed and depth. ${limits}` : limits);
}
