// Fetches the frames of a view, and keeps the last few so that going back to one costs nothing.

import { pictures } from "./common.js";

const KEPT_BYTES = 300e6;
const kept = [];

const covers = (a, b) => [0, 1].every((n) => a[n] <= b[n] && a[n] + a[n + 2] >= b[n] + b[n + 2]);

const keyOf = ({ setting, show, first, count, draft }, clip) => JSON.stringify([clip, setting, setting && show, first, count, !!draft]);
const find = (looking, clip) => kept.findIndex((reel) => reel.key === keyOf(looking, clip) && covers(reel.area, looking.area));

export const isKept = (looking, clip) => find(looking, clip) >= 0;

// A reel is an area and its frames. `arrived` is given it after each of them.
export async function loadReel(looking, clip, signal, arrived) {
  const { first, area } = looking, key = keyOf(looking, clip), known = find(looking, clip);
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
  if (!reel.frames.length) return;
  reel.whole = true;
  kept.unshift(reel);
  let bytes = 0;
  const surplus = kept.findIndex((each) => (bytes += 4 * each.area[2] * each.area[3] * each.frames.length) > KEPT_BYTES);
  if (surplus >= 0) kept.length = Math.min(kept.length, Math.max(2, surplus));
  return arrived(reel);
}
