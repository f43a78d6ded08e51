// What is shown, and keeping it up to date.

import { $, Refusal, ask, clamp, wording } from "./common.js";
import { Controls } from "./controls.js";
import { Keep } from "./keep.js";
import { isKept, loadReel } from "./reels.js";
import { Timeline } from "./timeline.js";
import { Viewer } from "./viewer.js";

const SIDES = ["left", "right"];
const LOOP_BYTES = 400e6; // of one side
const NEAR = 16; // frames
const SLOW = 2000; // ms of waiting that are worth a draft
const PATIENCE = 400; // ms that a view may take while a slider moves on, before it is dropped

const about = await ask("about");
const viewer = new Viewer(update), timeline = new Timeline();
const controls = new Controls(about, changed);
const keep = new Keep(() => { described = null; update(); });
const pins = {}, timings = new Map();
let current = null, described = null, clip = null; // the last setting that was good, as JSON too, and what it gives
let show = "result", frame = 0, looping = false;
let reels = [null, null], labels = ["", ""], loopStart = 0;
let work = null, waiting = 0;

function summary({ preset, values }) {
  return [preset, ...Object.entries(values).map(([key, value]) => `${key.replaceAll("_", " ")} ${value}`)].join(", ");
}

// While changes keep coming, the view under way gets a moment to finish, or none would ever be seen.
function update(ongoing = false) {
  clearTimeout(waiting);
  const left = ongoing && work ? work.started + PATIENCE - performance.now() : 0;
  waiting = left > 0 ? setTimeout(refresh, left) : 0;
  if (!waiting) refresh();
}

async function refresh() {
  work?.abort(); // the server drops what nobody waits for
  const mine = (work = Object.assign(new AbortController(), { started: performance.now() }));
  waiting = 0;
  $("screen").ariaBusy = true;
  let problem = "";
  try {
    await describe(mine.signal);
    if (current) await load(mine.signal);
  } catch (error) {
    problem = wording(error);
  }
  if (mine.signal.aborted) return;
  work = null;
  if (waiting) return update();
  $("problem").textContent = problem;
  $("problem").hidden = !problem;
  $("status").textContent = "";
  $("screen").ariaBusy = false;
}

async function describe(signal) {
  const setting = controls.setting, text = JSON.stringify(setting);
  if (text === described) return;
  described = null;
  try {
    const facts = await ask("setting", setting, signal);
    if (clip) frame = Math.round((frame * facts.clip.rate) / clip.rate);
    if (JSON.stringify(clip) !== JSON.stringify(facts.clip)) reels = [null, null];
    [current, clip] = [setting, facts.clip];
    viewer.setClip(clip);
    place(frame);
    keep.offer(setting, facts);
    controls.complain(null);
    $("notes").textContent = facts.notes.join(" ");
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    controls.complain(error);
    keep.allow(false);
  }
  described = text;
}

async function load(signal) {
  const area = viewer.area, wanted = looping ? Math.round(clip.rate * $("seconds").value) : 1;
  const count = clamp(Math.min(wanted, Math.floor(LOOP_BYTES / (4 * area[2] * area[3]))), 1, Math.min(about.maxLoop, clip.frames));
  const first = Math.min(frame, clip.frames - count);
  const sides = SIDES.map((side, number) => {
    const name = $(side).value, setting = name === "Original" ? null : pins[name] ?? current;
    const what = { result: "", removed: `Removed ×${about.removedGain} · `, noise: "Noise as measured · " }[show];
    return { number, setting, label: setting ? `${pins[name] ? `${name} · ` : ""}${what}${summary(setting)}` : name };
  });
  const looking = (setting, draft) => ({ base: current, setting, show, first, count, area, draft });
  const filtered = sides.filter(({ setting }) => setting);
  const drafted = filtered.filter(({ setting }) => count === 1 && isSlow(setting, first) && !isKept(looking(setting), clip));
  // From the quickest to the slowest.
  const steps = [...sides.filter(({ setting }) => !setting), ...drafted.map((side) => ({ ...side, draft: true })), ...filtered];
  for (const { number, setting, label, draft } of steps) {
    const started = performance.now(), exact = setting && !draft && count === 1 && !isKept(looking(setting), clip);
    $("status").textContent = setting ? "Filtering…" : "Reading…";
    await loadReel(looking(setting, draft), clip, signal, (reel) => {
      if (count > 1 && !reel.whole) $("status").textContent = `Making the loop: ${reel.frames.length} of ${count}`;
      [reels[number], labels[number], loopStart] = [reel, draft ? `Draft · ${label}` : label, performance.now()];
      if (reels[1 - number]?.first !== first) reels[1 - number] = null; // two moments are never mixed
      present();
    });
    if (exact) timings.set(setting.preset, { ...timings.get(setting.preset), [reach(setting, first)]: performance.now() - started, first });
  }
}

// An exact frame needs many before it, which after a jump have yet to be decoded and measured.
function reach({ preset }, first) {
  return Math.abs(first - timings.get(preset)?.first) <= NEAR ? "near" : "far";
}

// Going by the last such view. Before there was one, by the picture's size.
function isSlow(setting, first) {
  const timing = timings.get(setting.preset) ?? {}, kind = reach(setting, first);
  return kind in timing ? timing[kind] > SLOW : kind === "far" && clip.width * clip.height > 500_000;
}

// A side that has yet to come is filled with the other, under that one's name.
function present() {
  const length = reels.every((reel) => reel?.whole) && looping ? Math.min(...reels.map((reel) => reel.frames.length)) : 1;
  const step = Math.floor(((performance.now() - loopStart) / 1000) * clip.rate) % length;
  const shown = reels.map((reel, number) => reel ?? reels[1 - number]);
  const pictures = shown.map((reel) => reel.frames[step]);
  if (pictures.every((each, number) => each.image === viewer.sides[number]?.image && $(`${SIDES[number]}-tag`).textContent === labels[number])) return;
  viewer.sides = pictures.map(({ image }, number) => ({ image, area: shown[number].area }));
  viewer.paint();
  SIDES.forEach((side, number) => { $(`${side}-tag`).textContent = labels[reels[number] ? number : 1 - number]; });
  const { time } = pictures[0], map = pictures.findLast((each) => each.top);
  $("time").textContent = new Date(Math.round(1000 * time)).toISOString().slice(time < 3600 ? 14 : 11, 23);
  $("legend").hidden = !map;
  if (map) $("legend").lastChild.textContent = `${map.top} · mean in view ${map.sigma}`;
}

function play() {
  if (!looping) return;
  if (reels.some(Boolean)) present();
  requestAnimationFrame(play);
}

function place(index) {
  $("place").max = $("frame").max = clip.frames - 1;
  $("place").value = $("frame").value = frame = clamp(Math.round(index) || 0, 0, clip.frames - 1);
}

function goTo(index, ongoing) {
  if (!clip) return;
  place(index);
  update(ongoing);
}

function toCut(direction) {
  const cuts = [0, ...timeline.cuts.map((share) => Math.round(share * clip.frames))];
  goTo((direction > 0 ? cuts.find((cut) => cut > frame) : cuts.findLast((cut) => cut < frame)) ?? frame);
}

function press(group, value) {
  for (const button of $(group).children) button.ariaPressed = button.value === value;
}

function showAs(value) {
  press("show", (show = value));
  update();
}

// Each further flip shows the other side.
function compareBy(mode) {
  press("mode", mode);
  viewer.flipped = mode === "wipe" ? null : 1 - (viewer.flipped ?? 0);
  viewer.paint();
}

function toggleLoop() {
  $("loop").ariaPressed = looping = !looping;
  update();
  play();
}

// A is set against the current setting, which is changed next; and B against A.
function pin(name) {
  if (!current) return;
  pins[name] = current;
  Object.assign($(`use-${name}`), { textContent: summary(current), disabled: false, title: "Go back to these values" });
  for (const side of SIDES) [...$(side).options].find((option) => option.value === name).disabled = false;
  [$("left").value, $("right").value] = name === "B" && pins.A ? ["A", "B"] : [name, "Current"];
  update();
}

// A change would go unseen while no side shows the current setting.
function changed(ongoing) {
  if (!SIDES.some((side) => $(side).value === "Current")) $("right").value = "Current";
  update(ongoing);
}

const KEYS = {
  ArrowLeft: () => goTo(frame - 1, true), ArrowRight: () => goTo(frame + 1, true),
  PageUp: () => goTo(frame - clip.rate), PageDown: () => goTo(frame + clip.rate),
  "[": () => toCut(-1), "]": () => toCut(1), " ": toggleLoop,
  f: () => compareBy("flip"), w: () => compareBy("wipe"), a: () => pin("A"), b: () => pin("B"),
  1: () => showAs("result"), 2: () => showAs("removed"), 3: () => showAs("noise"),
  "+": () => viewer.zoomBy(1), "=": () => viewer.zoomBy(1), "-": () => viewer.zoomBy(-1), 0: () => viewer.zoomTo("fit"),
};
const PANS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

document.onkeydown = (event) => {
  const { key, target } = event;
  if (!clip || event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey) return;
  // A control keeps the keys that it uses itself.
  if (target.matches("select, input:not([type=range])") || (key === " " && target.matches("button, summary"))) return;
  if (target.matches("input") && key.length > 1) return;
  const action = event.shiftKey && PANS[key] ? () => viewer.panBy(...PANS[key]) : KEYS[key.length > 1 ? key : key.toLowerCase()];
  if (!action) return;
  event.preventDefault();
  action();
};

for (const side of SIDES) {
  $(side).append(...["Original", "Current", "A", "B"].map((name) => Object.assign(new Option(name), { disabled: name.length === 1 })));
  $(side).onchange = () => update();
}
for (const name of ["A", "B"]) {
  $(`pin-${name}`).onclick = () => pin(name);
  $(`use-${name}`).onclick = () => controls.use(pins[name]);
}
for (const button of $("show").children) button.onclick = () => showAs(button.value);
for (const button of $("mode").children) button.onclick = () => compareBy(button.value);
$("back").onclick = KEYS.ArrowLeft;
$("forward").onclick = KEYS.ArrowRight;
$("loop").onclick = toggleLoop;
$("seconds").onchange = () => update();
$("frame").onchange = () => goTo($("frame").valueAsNumber);
$("place").oninput = $("place").onchange = (event) => goTo($("place").valueAsNumber, event.type === "input");
$("right").value = "Current";
$("name").textContent = about.name;
$("format").textContent = about.format;
$("legend").querySelector("i").style.background = `linear-gradient(to right, ${about.noiseColours.map((each) => `rgb(${each})`)})`;
document.title = `${about.name} · vidfilt tune`;
compareBy("wipe");
showAs("result");
timeline.follow().catch((error) => { $("survey").textContent = wording(error); });
