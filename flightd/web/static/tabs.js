// Which view is shown. A wide screen always has the map and the picture, and chooses only the panel.

const buttons = [...document.querySelectorAll("#tabs button")];
const wide = matchMedia("(min-width: 900px) and (min-height: 560px)");
let wasFlying = null;

export function open(tab) {
  document.body.dataset.tab = wide.matches && ["map", "picture"].includes(tab) ? "log" : tab;
  for (const button of buttons) button.ariaCurrent = String(button.dataset.tab === document.body.dataset.tab);
}

export function update({ state, camera, mission }) {
  const flying = !["standby", "finished"].includes(state);
  document.body.classList.toggle("blind", camera.state === "none");
  if (flying && !wasFlying) open(mission === "chase" ? "picture" : "map");
  wasFlying = flying;
}

for (const button of buttons) button.addEventListener("click", () => open(button.dataset.tab));
wide.addEventListener("change", () => open(document.body.dataset.tab));
open("plan");
