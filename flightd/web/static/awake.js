// Keeps the screen on. Browsers offer their wake lock only over HTTPS or on localhost, which a field seldom has.
// Elsewhere a video plays with a silent sound track, since most browsers keep the screen on for that.

import { element, write } from "./dom.js";

let lock = null;
let video = null;

async function keepAwake() {
  if (document.hidden || (lock && !lock.released)) return;
  try {
    lock = await navigator.wakeLock.request("screen");
    write("awake", "The screen stays on while this page is shown.");
  } catch {
    write("awake", "This browser gives the page no wake lock. A silent video plays instead, which may not be enough: turn off the device's automatic lock.");
    if (navigator.userActivation?.hasBeenActive ?? true) (video ??= silentVideo()).play().catch(() => {});
  }
}

function silentVideo() {
  const canvas = element("canvas", { width: 2, height: 2 });
  setInterval(() => canvas.getContext("2d").fillRect(0, 0, 2, 2), 1000);
  const sound = new AudioContext().createMediaStreamDestination().stream;
  const srcObject = new MediaStream([...canvas.captureStream().getTracks(), ...sound.getTracks()]);
  const made = element("video", { srcObject, playsInline: true, ariaHidden: "true", id: "keeps-awake" });
  document.querySelector("footer").append(made);
  return made;
}

addEventListener("click", keepAwake);
document.addEventListener("visibilitychange", keepAwake);
keepAwake();
