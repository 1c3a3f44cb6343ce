// Talks to the daemon. Whatever it returns may hold users' or an aircraft's text: show it as text only.

const PATIENCE_MS = 20000;
const SILENCE_MS = 6000;

export const token = () => sessionStorage.getItem("token");

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** The daemon answered, and said no. */
export class Refusal extends Error {}

/** As `fetch`, with the token. Throws the daemon's reason if it refuses. */
export async function request(path, options) {
  const response = await fetch(path, { ...options, headers: token() ? { Authorization: `Bearer ${token()}` } : {} });
  if (response.status === 401) dispatchEvent(new Event("tokenwanted"));
  if (!response.ok) throw new Refusal((await response.json().catch(() => ({ error: response.statusText }))).error);
  return response;
}

export const json = async (path, options) => (await request(path, { signal: AbortSignal.timeout(PATIENCE_MS), ...options })).json();

export const get = (path) => json(path);

export const post = (path, body = {}) => json(path, { method: "POST", body: JSON.stringify(body) });

/** A browser sends no token with a link, so the file is fetched whole and then saved. */
export const save = async (path, filename) => saveBytes(await (await request(path)).blob(), filename);

export function saveBytes(bytes, filename) {
  const href = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
  Object.assign(document.createElement("a"), { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/** Calls `handlers[topic]` for ever. Silence counts as a loss, since a dead Wi-Fi link closes nothing. */
export async function follow(handlers, lost) {
  for (;;) {
    await listen(handlers);
    lost();
    // A socket cannot say that it lacks the token.
    await Promise.all([pause(1000), json("/api/colour", { signal: AbortSignal.timeout(SILENCE_MS) }).catch(() => {})]);
  }
}

function listen(handlers) {
  const hex = [...(token() ?? "")].map((c) => c.charCodeAt(0).toString(16)).join("");
  const url = `${location.origin.replace("http", "ws")}/api/stream?lean&topics=${Object.keys(handlers)}`;
  const socket = new WebSocket(url, hex ? ["flightd", `bearer.${hex}`] : ["flightd"]);
  const whole = {};
  return new Promise((resolve) => {
    const end = () => {
      socket.onmessage = null;
      socket.close();
      resolve();
    };
    let silence = setTimeout(end, 2 * SILENCE_MS);
    socket.onclose = end;
    socket.onmessage = ({ data }) => {
      clearTimeout(silence);
      silence = setTimeout(end, SILENCE_MS);
      const { topic, message, lists = {} } = JSON.parse(data);
      whole[topic] = { ...whole[topic], ...message };
      for (const [key, { length, items }] of Object.entries(lists)) {
        whole[topic][key] = Object.assign([...whole[topic][key]], items, { length });
      }
      if (topic === "status") socket.send("next");
      handlers[topic](whole[topic]);
    };
  });
}
