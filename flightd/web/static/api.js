// Talks to the daemon. Whatever it returns may hold an aircraft's text: show it with textContent only.

export const $ = (id) => document.getElementById(id);

export const token = () => sessionStorage.getItem("token");

/** As `fetch`, with the token. Throws the daemon's reason if it refuses. */
export async function fetched(url, options) {
  const response = await fetch(url, { ...options, headers: token() ? { Authorization: `Bearer ${token()}` } : {} });
  if (response.status === 401 && !$("login").open) $("login").showModal();
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

/** GET, or POST if there is a body. Returns the answer's JSON. */
export async function call(route, body) {
  const options = { method: body ? "POST" : "GET", body: body && JSON.stringify(body), signal: AbortSignal.timeout(10000) };
  return (await fetched(`/api/${route}`, options)).json();
}

/** As `call`, with any refusal shown to the operator. Returns null then. */
export async function order(route, body) {
  try {
    const answer = await call(route, body);
    $("refusal").hidden = true;
    return answer;
  } catch (error) {
    const unheard = error.name !== "Error";
    $("refusal").textContent = unheard ? "No answer. The order may not have arrived." : `Refused: ${error.message}`;
    $("refusal").hidden = false;
    return null;
  }
}

/** Calls `handlers[topic]` for ever. Silence counts as a loss, since a dead Wi-Fi link closes nothing. */
export async function follow(handlers, { connected, lost }) {
  for (;;) {
    try {
      await call("status");
      await connected();
      await listen(handlers);
    } catch {
      // Tried again below.
    }
    lost();
    await pause(1000);
  }
}

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

function listen(handlers) {
  const hex = [...(token() ?? "")].map((c) => c.charCodeAt(0).toString(16)).join("");
  const url = `${location.origin.replace("http", "ws")}/api/stream?topics=${Object.keys(handlers)}`;
  const socket = new WebSocket(url, hex ? ["flightd", `bearer.${hex}`] : ["flightd"]);
  return new Promise((resolve) => {
    const end = () => {
      socket.onmessage = null;
      socket.close();
      resolve();
    };
    let silence = setTimeout(end, 5000);
    socket.onclose = end;
    socket.onmessage = ({ data }) => {
      clearTimeout(silence);
      silence = setTimeout(end, 3000);
      const { topic, message } = JSON.parse(data);
      handlers[topic](message);
    };
  });
}

$("login").addEventListener("close", () => sessionStorage.setItem("token", $("token").value.trim()));
$("refusal").addEventListener("click", () => ($("refusal").hidden = true));
