// Fetches the frames of a view, and keeps the last few so that going back to one costs nothing.

import { pictures } from "./common.js";

const KEPT_BYTES = 300e6;
const kept = [];

const covers = (a, b) => [0, 1].every((n) => a[n] <= b[n] && a[n] + a[n + 2] >= b[n] + b[n + 2]);

// A reel is an area and its frames. `arrived` is given it after each of them.
export async function loadReel(looking, clip, signal, arrived) {
  const { setting, show, first, count, area } = looking;
  const key = JSON.stringify([clip, setting, setting && show, first, count]);
  const known = kept.findIndex((reel) => reel.key === key && covers(reel.area, area));
  if (known >= 0) {
    kept.unshift(...kept.splice(known, 1));
    return arrived(kept[0]);
  }
  const reel = { key, first, area, frames: [], whole: false };
  for await (const picture of pictures(looking, signal)) {
    signal.throwIfAborted();
    reel.frames.push(picture);
    arrived(reel);
  }
  signal.throwIfAborted();
  reel.whole = true;
  kept.unshift(reel);
  let bytes = 0;
  const surplus = kept.findIndex((each) => (bytes += 4 * each.area[2] * each.area[3] * each.frames.length) > KEPT_BYTES);
  if (surplus >= 0) kept.length = Math.min(kept.length, Math.max(2, surplus));
  return arrived(reel);
}
