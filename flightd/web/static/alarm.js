// Sound, speech and vibration. A browser allows them only after a touch, and the button says when it does not.

import { $, write } from "./dom.js";

const SIGNALS = {
  failsafe: { hertz: [1320, 880, 1320, 880], shakes: [400, 150, 400, 150, 400] },
  warning: { hertz: [880, 880], shakes: [300] },
  notice: { hertz: [], shakes: [] },
};
const BEEP_S = 0.18;
let audio = null;
let muted = false;
let speaking;

export function raise(level, words) {
  const { hertz, shakes } = SIGNALS[level];
  hush();
  if (audio && shakes.length) navigator.vibrate?.(shakes);
  if (!audio || muted) return;
  hertz.forEach((frequency, index) => {
    const tone = new OscillatorNode(audio, { type: "square", frequency });
    tone.connect(new GainNode(audio, { gain: 0.4 })).connect(audio.destination);
    tone.start(audio.currentTime + index * BEEP_S);
    tone.stop(audio.currentTime + (index + 0.8) * BEEP_S);
  });
  if (words) speaking = setTimeout(say, 1000 * BEEP_S * hertz.length, words.replaceAll("flightd", "flight D"));
}

export function hush() {
  clearTimeout(speaking);
  window.speechSynthesis?.cancel();
}

function say(words) {
  window.speechSynthesis?.speak(Object.assign(new SpeechSynthesisUtterance(words), { lang: "en" }));
}

function showSwitch() {
  const on = audio?.state === "running" && !muted;
  $("sound").ariaPressed = String(on);
  write("sound", on ? "Sound on" : "Sound off");
}

function unlock() {
  if (!audio) {
    if (navigator.audioSession) navigator.audioSession.type = "playback"; // or an iPhone's silent switch mutes it
    audio = Object.assign(new AudioContext(), { onstatechange: showSwitch });
    say(""); // Safari speaks later only if it first did within a touch
  }
  audio.resume().then(showSwitch);
}

for (const event of ["click", "keyup"]) addEventListener(event, unlock);
$("sound").addEventListener("click", () => {
  muted = $("sound").ariaPressed === "true";
  hush();
});
$("test-alarm").addEventListener("click", () => {
  muted = false;
  unlock();
  raise("failsafe", "This is only a test.");
});
