// How old the daemon's news is by now. The wall clock is used, since the other stands still while a phone sleeps.

const SAMPLES = 40;
let offsets = [];

/** Call it with each status's time, as that arrives. */
export const heard = (t) => (offsets = [...offsets.slice(1 - SAMPLES), Date.now() / 1000 - t]);

/** Of a time on the daemon's clock, less the shortest delay that the network has lately had. */
export const ageS = (t) => Date.now() / 1000 - Math.min(...offsets) - t;

/** The next daemon may have another clock. */
export const forget = () => (offsets = []);
