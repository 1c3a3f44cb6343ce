// The banner: what has happened and what the aircraft is doing. It sounds again until it is silenced.

import { hush, raise } from "./alarm.js";
import { $, sentence, write } from "./dom.js";

const AGAIN_MS = 15000;
let told = { words: "", at: 0, silenced: false };

export function update(status) {
  const news = newsIn(status);
  $("banner").hidden = !news;
  if (!news) {
    if (told.words) raise("notice", status.vehicle?.armed ? "Alert cleared." : "");
    told = { words: "" };
    return;
  }
  const { level, happened, doing, detail, next } = news;
  $("banner").className = level;
  write("happened", happened);
  write("doing", doing);
  write("detail", detail);
  write("countdown", next ? `It will ${next.action} in ${next.in_s} s unless this clears.` : "");

  const words = `${happened}. ${doing}`;
  const fresh = words !== told.words;
  if (fresh || (level === "failsafe" && !told.silenced && Date.now() - told.at > AGAIN_MS)) {
    told = { words, at: Date.now(), silenced: false };
    raise(level, words);
  }
  $("silence").hidden = level !== "failsafe" || told.silenced;
}

function newsIn({ offline, ended, alert, question, vehicle }) {
  if (offline && !ended) {
    return {
      level: vehicle?.armed ? "failsafe" : "warning",
      happened: "No connection to flightd",
      doing: "This page cannot give orders, and all that it shows is old.",
      detail: "If only the network has failed, a flight goes on by itself.",
    };
  }
  if (!alert) return question && { level: "warning", happened: "The mission asks", doing: question, detail: "" };
  const { level, causes, doing, next } = alert;
  const detail = [...causes.map(({ detail }) => `${sentence(detail)}.`), question].filter(Boolean).join(" ");
  return { level, happened: causes.map(({ headline }) => headline).join(". "), doing, detail, next };
}

$("silence").addEventListener("click", () => {
  told.silenced = true;
  hush();
});
