// The connection to hil-bench, and whether what it last said is still true.

const token = new URLSearchParams(location.hash.slice(1)).get("token") ?? "";
const SILENCE_MS = 1500;

let socket;
let heard = -Infinity;
let refused = false;

export async function call(path, parameters = {}, options = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value != null);
  const response = await fetch(`api/${path}?${new URLSearchParams(given)}`, {
    headers: { Authorization: `Bearer ${token}` },
    signal: AbortSignal.timeout(5000),
    ...options,
  });
  refused = response.status === 401;
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

export const command = (order) => call("command", {}, { method: "POST", body: JSON.stringify(order) });

/** Goes both ways, so that it arrives if either is open. */
export function stop() {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify({ command: "stop" }));
  return command({ command: "stop" });
}

export const isConnected = () => performance.now() - heard < SILENCE_MS;
export const isRefused = () => refused;

/** Calls `onStatus` with each status, and reconnects until `close`. */
export function connect(onStatus) {
  socket = new WebSocket(`ws://${location.host}/api/socket?token=${encodeURIComponent(token)}`);
  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    if (message.type !== "status") return;
    heard = performance.now();
    onStatus(message);
  };
  socket.onclose = () => {
    heard = -Infinity;
    // A socket does not say why it failed; a request does.
    call("status").catch(() => {});
    setTimeout(() => connect(onStatus), 1000);
  };
}

export function close() {
  socket.onclose = null;
  socket.close();
}
