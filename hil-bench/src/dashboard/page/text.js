// Words and numbers. Everything reaches the page through `textContent`, never as markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

/** Sets an element's text and its tone: "good", "warn", "bad" or none. */
export function say(id, text, tone) {
  const target = $(id);
  if (target.textContent !== text) target.textContent = text;
  for (const name of ["good", "warn", "bad"]) target.classList.toggle(name, name === tone);
}

/** Shows a notice, or hides it if there is no text. */
export function notice(id, text, tone) {
  say(id, text ?? "", tone);
  $(id).hidden = !text;
}

export const round = (value, digits = 3) => String(Number(value.toPrecision(digits)));

export function duration(seconds) {
  if (seconds >= 1) return `${round(seconds)} s`;
  return seconds >= 1e-3 ? `${round(seconds * 1e3)} ms` : `${round(seconds * 1e6)} µs`;
}

/** How a channel of the API is shown. */
export function describe(channel) {
  const [first, second] = channel.split("_");
  if (second === "m") return { name: `Displacement ${first}`, short: first, unit: "µm", scale: 1e6 };
  const name = { support: "Support force", sensor: "Force sensor" }[first] ?? `Force ${second}`;
  return { name, short: { support: "Support", sensor: "Sensor" }[first] ?? name, unit: "N", scale: 1 };
}
