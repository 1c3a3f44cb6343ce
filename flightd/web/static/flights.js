// Past flights, with their files and reports.

import { $, call, fetched, token } from "./api.js";

const element = (tag, properties, ...children) => {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
};
const size = (bytes) => (bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`);
const span = (s) => (s < 60 ? `${Math.floor(s)} s` : `${Math.floor(s / 60)} min ${Math.floor(s % 60)} s`);
const tell = (text) => Object.assign($("flights-note"), { textContent: text, hidden: !text });

/** Never throws: the orders must work whatever the disk does. */
export async function load() {
  try {
    const flights = await call("flights");
    const open = new Set([...$("flights").querySelectorAll("[open]")].map(({ title }) => title));
    $("flights").replaceChildren(...flights.map((flight) => row(flight, open.has(flight.name))));
    tell(flights.length ? "" : "None yet.");
  } catch (error) {
    tell(`They cannot be listed: ${error.message}`);
  }
}

function row({ name, time, mission, outcome, duration_s, cut_short, frames_deleted, report, files }, open) {
  const facts = [
    time ? `${time.slice(0, 10)} ${time.slice(11, 19)} UTC` : name,
    `${mission ?? "outcome"} ${outcome}`,
    duration_s !== null && span(duration_s),
    cut_short && "recording cut short",
    frames_deleted && "frames deleted",
  ];
  const links = files
    .filter(({ url }) => url !== report)
    .map((file) => link(`${file.name}, ${size(file.bytes)}`, { href: file.url, download: `${name}-${file.name}` }, save));
  if (report) links.unshift(link("Report", { href: report, target: "_blank" }, showReport));
  const heading = element("summary", {}, facts.filter(Boolean).join(" · "));
  return element("li", {}, element("details", { title: name, open }, heading, element("div", { className: "row" }, ...links)));
}

/** A browser sends no token with a link, so with one `follow` does the link's work. */
function link(text, properties, follow) {
  const anchor = element("a", properties, text);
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

async function save({ href, download }) {
  const bytes = new Blob([await (await fetched(href)).blob()], { type: "application/octet-stream" });
  const url = URL.createObjectURL(bytes);
  element("a", { href: url, download }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60000);
}

/** The new tab has this page's policy. That runs none of the report's markup, and takes styles only as objects. */
async function showReport({ href }) {
  const tab = window.open();
  if (!tab) throw new Error("the browser would not open a tab");
  tab.document.body.textContent = "Making the report…";
  try {
    const report = new DOMParser().parseFromString(await (await fetched(href)).text(), "text/html");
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
