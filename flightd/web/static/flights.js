// Past flights: each one's result, map, report and files, and the way to continue a survey.

import { get, post, request, save, token } from "./api.js";
import { $, count, element, notify, percent, sentence, span } from "./dom.js";
import * as mission from "./mission.js";
import * as tabs from "./tabs.js";

const RESULTS = {
  objects: (n) => count(n, "object"),
  coverage: (share) => `${percent(share)} seen`,
  points_reached: (n) => `${count(n, "point")} reached`,
  chased_s: (s) => `chased for ${span(s)}`,
  held_s: (s) => `held for ${span(s)}`,
  circled_s: (s) => `circled for ${span(s)}`,
  trusted: (yes) => !yes && "the map is not to be trusted",
};
const size = (bytes) => (bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`);
const tell = (text) => Object.assign($("flights-note"), { textContent: text, hidden: !text });
let loaded = null;

/** The list is fetched only when it is looked at, since a day's is long. */
export function update(status) {
  const version = `${status.connection} ${status.last_flight?.name}`;
  if ($("flights").offsetParent && !status.offline && version !== loaded) {
    loaded = version;
    load();
  }
  const choosing = status.can_choose && !status.offline;
  for (const button of $("flight-list").querySelectorAll("button")) button.disabled = !choosing;
}

export async function load() {
  try {
    const flights = await get("/api/flights");
    $("flight-list").replaceChildren(...flights.map((flight, index) => row(flight, index === 0)));
    tell("");
  } catch (error) {
    tell(`They cannot be listed: ${error.message}`);
    setTimeout(() => (loaded = null), 5000);
  }
}

function row({ name, time, mission: kind, outcome, results, cause, can_continue, cut_short, frames_deleted, report, files }, open) {
  const facts = [
    ...Object.keys(RESULTS).map((key) => key in results && RESULTS[key](results[key])),
    cause,
    cut_short && "recording cut short",
    frames_deleted && "frames deleted",
  ].filter(Boolean);
  const when = [time ? `${time.slice(0, 10)} ${time.slice(11, 19)} UTC` : name, "flight_time_s" in results && `flown for ${span(results.flight_time_s)}`].filter(Boolean);
  const title = element("b", {}, sentence(`${kind ?? "outcome"} ${outcome}`));
  const heading = element("summary", {}, title, ` · ${when.join(" · ")}`, element("div", {}, sentence(facts.join(" · "))));

  const links = files
    .filter(({ url }) => url !== report)
    .map((file) => link(`${file.name}, ${size(file.bytes)}`, { href: file.url, download: `${name}-${file.name}` }, ({ href, download }) => save(href, download)));
  const first = [
    can_continue && element("button", { className: "go", onclick: () => carryOn(name) }, "Continue"),
    report && link("Report", { href: report, target: "_blank" }, showReport),
  ];
  const [picture, canvas] = [files.find((file) => file.name === "map.png"), element("canvas", { role: "img", ariaLabel: "Its map", hidden: true })];
  const details = element("details", { open }, heading, element("div", { className: "row" }, ...first), canvas, element("div", { className: "row" }, ...links));
  if (picture) details.addEventListener("toggle", () => showMap(picture.url, canvas), { once: true });
  return element("li", {}, details);
}

async function carryOn(name) {
  try {
    mission.settle(await post(`/api/flights/${encodeURIComponent(name)}/continue`));
    tabs.open("plan");
    notify("The next flight continues that survey.");
  } catch (error) {
    notify(`It cannot be continued: ${error.message}`, true);
  }
}

async function showMap(url, canvas) {
  try {
    const picture = await createImageBitmap(await (await request(url, { priority: "low" })).blob());
    Object.assign(canvas, { width: picture.width, height: picture.height, hidden: false }).getContext("2d").drawImage(picture, 0, 0);
  } catch (error) {
    tell(`The map cannot be shown: ${error.message}`);
  }
}

/** A browser sends no token with a link, so with one `follow` does the link's work. */
function link(text, properties, follow) {
  const anchor = element("a", { className: "button", ...properties }, text);
  anchor.addEventListener("click", async (event) => {
    if (!token()) return;
    event.preventDefault();
    tell(`Fetching ${text}…`);
    try {
      await follow(anchor);
      tell("");
    } catch (error) {
      tell(`${text}: ${error.message}`);
    }
  });
  return anchor;
}

/** The new tab has this page's policy. That runs none of the report's markup, and takes styles only as objects. */
async function showReport({ href }) {
  const tab = window.open();
  if (!tab) throw new Error("the browser would not open a tab");
  tab.document.body.textContent = "Making the report…";
  try {
    const report = new DOMParser().parseFromString(await (await request(href)).text(), "text/html");
    const sheet = new tab.CSSStyleSheet();
    sheet.replaceSync(report.querySelector("style")?.textContent ?? "");
    tab.document.adoptedStyleSheets = [sheet];
    tab.document.title = report.title;
    tab.document.head.append(...report.querySelectorAll("meta[name=viewport], meta[http-equiv=Content-Security-Policy]"));
    tab.document.body.replaceWith(report.body);
    for (const styled of tab.document.querySelectorAll("[style]")) styled.style.cssText = styled.getAttribute("style");
  } catch (error) {
    tab.close();
    throw error;
  }
}
