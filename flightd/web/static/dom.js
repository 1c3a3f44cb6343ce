// Small helpers for the page. None of them takes markup, so text stays text.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child || child === 0));
  return made;
}

/** Only a change is written, or a screen reader would repeat it. */
export function say(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export const write = (id, text) => say($(id), text);

const filled = new Map();

/** Rebuilds a list, if its items have changed. */
export function fill(id, items, row) {
  const content = JSON.stringify(items);
  if (filled.get(id) !== content) $(id).replaceChildren(...items.map(row));
  filled.set(id, content);
}

let noticeTimer;

/** A line above the orders. Bad news stays longer. */
export function notify(text, bad = false) {
  const hide = () => ($("notice").hidden = true);
  Object.assign($("notice"), { textContent: text, className: bad ? "bad" : "", hidden: false, onclick: hide });
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(hide, bad ? 10000 : 3000);
}

export const sentence = (text) => text.replace(/^[a-z](?![a-z]*[:._]\S)/, (first) => first.toUpperCase()); // but no URL or key
export const percent = (share) => `${Math.round(100 * share)}\u00a0%`;
export const clock = (s) => `${Math.floor(s / 60)}:${String(Math.floor(s % 60)).padStart(2, "0")}`;
export const span = (s) => (s < 60 ? `${Math.floor(s)} s` : `${Math.floor(s / 60)} min ${Math.floor(s % 60)} s`);
export const fixed = (value, digits) => (+value.toFixed(digits) + 0).toFixed(digits); // never "-0.0"
export const metres = (m) => `${fixed(m, Math.abs(m) < 100 ? 1 : 0)} m`;
export const count = (n, thing) => `${n} ${thing}${n === 1 ? "" : "s"}`;
