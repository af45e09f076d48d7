"use strict";
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer;
const unpack = (text) => new Float64Array(bytes(text));
const [starts, ends, values] = [data.starts, data.ends, data.values].map(unpack);
const [first, last] = data.span;
const player = { offset: 0, start: 0, speed: 1, ...data.player };
const video = $("video");
const ROUNDING = 1e-6;
const lowest = data.automatic / 30;
const highest = values.reduce((a, b) => Math.max(a, b), data.automatic * 30);

// Intervals are [start, end] in seconds, sorted and apart.
const total = (intervals) => intervals.reduce((sum, [start, end]) => sum + end - start, 0);
const without = (intervals, [from, to]) =>
  intervals
    .flatMap(([start, end]) => [[start, Math.min(end, from)], [Math.max(start, to), end]])
    .filter(([start, end]) => end - start > 2 * ROUNDING);
const minus = (intervals, others) => others.reduce(without, intervals);
const unscored = minus([data.span], data.scored);

// A look is x, y, width, height, the state, and the causes that were discounted. It holds until the next.
const lookTimes = unpack(data.animal?.times ?? "");
const looks = new Int16Array(bytes(data.animal?.looks ?? ""));
const look = (index) => looks.subarray(6 * index, 6 * index + 6);
const discounted = [...lookTimes].flatMap((time, i) => (look(i)[5] ? [[time, lookTimes[i + 1] ?? last]] : []));

function merge(intervals) {
  const merged = [];
  for (const [start, end] of [...intervals].sort((a, b) => a[0] - b[0])) {
    const latest = merged.at(-1);
    if (latest && start <= latest[1] + ROUNDING) latest[1] = Math.max(latest[1], end);
    else merged.push([start, end]);
  }
  return merged;
}

// The same rule as find_bouts in methods/freezing/bouts.py.
function findBouts(threshold) {
  const { min_bout: minBout, max_gap: maxGap, blip } = data.rule;
  const runs = [];
  let run = null;
  values.forEach((value, i) => {
    if (value > Math.max(blip, 2 * threshold)) run = null;
    if (value > threshold) return;
    if (run && starts[i] - run[1] <= maxGap + ROUNDING) run[1] = ends[i];
    else runs.push((run = [starts[i], ends[i]]));
  });
  return minus(merge(runs.filter(([start, end]) => end - start >= minBout - ROUNDING)), unscored);
}

// An earlier review comes back as the edits that turn the automatic bouts into its own.
function restored(threshold, own) {
  const found = findBouts(threshold);
  const as = (freezing) => (stretch) => ({ stretch, freezing });
  return { threshold, edits: [...minus(own, found).map(as(true)), ...minus(found, own).map(as(false))] };
}

// The server may hold a review that was saved since this page was made.
const later = window.served?.review && served.review.time !== data.review?.Time ? served.review : null;
function fromLater() {
  const shift = data.view.StartTime - (later.view.StartTime ?? data.view.StartTime);
  const threshold = later.view.Method === data.view.Method ? later.threshold : data.rule.threshold;
  return restored(threshold, merge(later.bouts.map((bout) => bout.map((time) => time + shift))));
}

const state = { ...(later ? fromLater() : restored(data.rule.threshold, data.bouts)), time: first, zoom: 30, mark: null, saved: true };
let bouts = [];

function rescore() {
  const apply = (sofar, { stretch, freezing }) => (freezing ? merge([...sofar, stretch]) : without(sofar, stretch));
  bouts = minus(state.edits.reduce(apply, findBouts(state.threshold)), unscored);
  const percent = (100 * total(bouts)) / (total(data.scored) || 1);
  $("totals").textContent = `Freezing ${percent.toFixed(1)}%: ${total(bouts).toFixed(1)} s in ${bouts.length} bouts`;
  $("level").textContent = state.threshold.toPrecision(3);
  draw();
}

function change(values) {
  Object.assign(state, values, { saved: false, mark: null });
  $("status").textContent = "Not saved.";
  rescore();
}

const edit = (a, b, freezing) => {
  if (a !== b) change({ edits: [...state.edits, { stretch: [Math.min(a, b), Math.max(a, b)], freezing }] });
};
const currentBout = () => bouts.find(([start, end]) => start <= state.time + ROUNDING && state.time + ROUNDING < end);

function mark(freezing) {
  if (state.mark?.freezing === freezing) return edit(state.mark.time, state.time, freezing);
  state.mark = { time: state.time, freezing };
  $("status").textContent = `Go to the other end, and press ${freezing ? "F" : "M"} again.`;
}

function moveEdge(side) {
  const bout = currentBout() ?? (side === 0 ? bouts.find(([start]) => start > state.time)
    : bouts.findLast(([start]) => start < state.time));
  if (bout) edit(bout[side], state.time, !currentBout());
}

function save() {
  const review = {
    format_version: data.saving.format_version,
    recording: data.recording,
    reviewer: $("reviewer").value.trim(),
    time: new Date().toISOString(),
    span: data.span,
    view: data.view,
    threshold: state.threshold,
    min_bout: data.rule.min_bout,
    bouts: bouts.map(([start, end]) => ({ onset: start, duration: end - start })),
  };
  if (window.served) return saveToServer(review);
  const href = URL.createObjectURL(new Blob([JSON.stringify(review, null, 1)], { type: "application/json" }));
  Object.assign(document.createElement("a"), { href, download: data.saving.file }).click();
  state.saved = true;
  $("status").textContent = `Put ${data.saving.file} in the folder "review" at the top of the output folder, and run again.`;
}

function saveToServer(review) {
  const { threshold, edits } = state;
  served.post(`_reviews/${encodeURIComponent(data.recording)}`, review, () => ({ "If-Match": served.version })).then(() => {
    state.saved = state.threshold === threshold && state.edits === edits;
    if (state.saved) $("status").textContent = "Saved in review/. Run the participant level to apply it.";
  }, (error) => ($("status").textContent = `NOT saved: ${error.message}`));
}

function showMissing(why) {
  $("missing").hidden = false;
  if (why) $("missing").textContent = `${why} You can choose a video below.`;
}

// What the browser cannot play after all is converted too. Tracks are taken to start with their video.
function playServed(asItIs) {
  player.offset = asItIs ? served.video.offset : 0;
  player.start = data.player?.start ?? data.view.StartTime;
  served.video.seconds = (last - player.start) * player.speed;
  video.onerror = () => (asItIs ? playServed(false) : showMissing());
  if (asItIs) video.src = served.video.url;
  else served.stream(video, showMissing);
}

function seek(time) {
  state.time = Math.min(Math.max(time, first), last);
  // A millisecond on, so that a time on a frame's edge shows that frame and not the one before.
  if (video.readyState) video.currentTime = player.offset + (state.time - player.start) * player.speed + 1e-3;
  draw();
}

function follow() {
  if (video.paused) return;
  state.time = Math.min(player.start + (video.currentTime - player.offset) / player.speed, last);
  if (state.time >= last) video.pause();
  draw();
  requestAnimationFrame(follow);
}

function play() {
  if (!video.paused) video.pause();
  else if (video.readyState) video.play().catch(() => {}); // a pause may interrupt the start
}

const nearby = () => [state.time - state.zoom / 2, state.time + state.zoom / 2];

function paint(canvas, [from, to]) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const x = (time) => ((time - from) / (to - from)) * width;
  const band = (intervals, colour, top = 0) => {
    pen.fillStyle = colour;
    for (const [start, end] of intervals) pen.fillRect(x(start), top, Math.max(x(end) - x(start), 1), height);
  };
  band(unscored, "#ccc");
  band(bouts, "#a9d8f3");
  band(discounted, "#cc79a7", 6 - height);
  band(state.edits.map(({ stretch }) => stretch), "#e69f00", height - 5);
  if (state.mark) band([[state.mark.time, state.time].sort((a, b) => a - b)], "#e69f0055");
  band([[state.time, state.time]], "#d55e00");
  return { pen, x, width, height };
}

function drawTrace({ pen, x, width, height }, [from, to]) {
  const y = (value) => 4 + (height - 28) * (1 - Math.log(Math.max(value, lowest) / lowest) / Math.log(highest / lowest));
  pen.beginPath();
  for (let i = ends.findIndex((end) => end >= from); i >= 0 && starts[i] <= to; i++) {
    pen[starts[i] > ends[i - 1] ? "moveTo" : "lineTo"](x((starts[i] + ends[i]) / 2), y(values[i]));
  }
  pen.stroke();
  pen.setLineDash([5, 4]);
  pen.strokeRect(-1, y(state.threshold), width + 2, height);
  pen.fillStyle = "#1a1a1a";
  const step = 10 ** Math.round(Math.log10((to - from) / 8));
  for (let k = Math.ceil(Math.max(from, first) / step); k * step <= Math.min(to, last); k++) {
    pen.fillText(`| ${+(k * step).toFixed(1)} s`, x(k * step) - 1, height - 9);
  }
}

function draw() {
  drawTrace(paint($("detail"), nearby()), nearby());
  paint($("overview"), data.span);
  video.classList.toggle("freezing", Boolean(currentBout()));
  $("clock").textContent = `${state.time.toFixed(2)} s, ${currentBout() ? "freezing" : "not freezing"}.${showAnimal()}`;
}

const place = (id, box) => ["x", "y", "width", "height"].forEach((name, i) => $(id).setAttribute(name, box[i]));

function showAnimal() {
  if (!data.animal) return "";
  const now = look(Math.max(lookTimes.findLastIndex((time) => time <= state.time + data.frame / 2), 0));
  const causes = Object.entries(data.animal.causes).filter(([flag]) => now[5] & flag).map(([, name]) => name);
  place("animal", now);
  if (now[4]) return ` There is ${data.animal.states[now[4]]}.`;
  return causes.length ? ` Discounted: ${causes.join(", ")}.` : "";
}

// The pixel under the pointer, for freezing.crop and freezing.masks.
function showPixel(event) {
  if (!video.videoWidth || !player.size) return;
  const scale = Math.min(video.clientWidth / video.videoWidth, video.clientHeight / video.videoHeight);
  const pixel = (at, box, shown, size) => Math.round(((at - box / 2) / (shown * scale) + 0.5) * size);
  const x = pixel(event.offsetX, video.clientWidth, video.videoWidth, player.size[0]);
  const y = pixel(event.offsetY, video.clientHeight, video.videoHeight, player.size[1]);
  $("pointer").textContent = `Pointer at x = ${x}, y = ${y}.`;
}

function setThreshold(threshold) {
  $("threshold").value = Math.log10(threshold);
  return threshold;
}

const removeBout = () => currentBout() && edit(...currentBout(), false);
const zoomBy = (factor) => () => (state.zoom = Math.min(Math.max(state.zoom * factor, 2), 1000));
const KEYS = {
  " ": play,
  arrowleft: (event) => seek(state.time - (event.shiftKey ? 1 : data.frame)),
  arrowright: (event) => seek(state.time + (event.shiftKey ? 1 : data.frame)),
  n: () => seek(bouts.find(([start]) => start > state.time + ROUNDING)?.[0] ?? state.time),
  p: () => seek(bouts.findLast(([start]) => start < state.time - ROUNDING)?.[0] ?? state.time),
  f: () => mark(true),
  m: () => mark(false),
  escape: () => (state.mark = null),
  i: () => moveEdge(0),
  o: () => moveEdge(1),
  delete: removeBout,
  backspace: removeBout,
  z: () => change({ edits: state.edits.slice(0, -1) }),
  "+": zoomBy(0.5),
  "=": zoomBy(0.5),
  "-": zoomBy(2),
  s: save,
};

addEventListener("keydown", (event) => {
  const action = KEYS[event.key.toLowerCase()];
  const isForControl = event.target === $("reviewer") || (event.target === $("threshold") && event.key.startsWith("Arrow"));
  if (!action || isForControl || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action(event);
  draw();
});
addEventListener("resize", draw);
addEventListener("beforeunload", (event) => state.saved || event.preventDefault());
for (const [canvas, range] of [[$("detail"), nearby], [$("overview"), () => data.span]]) {
  canvas.onclick = (event) => seek(range()[0] + (event.offsetX / canvas.clientWidth) * (range()[1] - range()[0]));
}
Object.assign($("threshold"), { min: Math.log10(lowest), max: Math.log10(highest) });
$("threshold").oninput = (event) => change({ threshold: 10 ** event.target.value });
$("threshold").onpointerup = (event) => event.target.blur(); // the arrow keys go back to stepping through frames
$("automatic").onclick = () => change({ threshold: setThreshold(data.automatic), edits: [] });
$("save").onclick = save;
$("choose").onchange = ({ target }) => {
  if (target.files.length) video.src = URL.createObjectURL(target.files[0]);
  target.blur();
};
Object.assign(video, { onplay: follow, onended: () => seek(last), onclick: play, onmousemove: showPixel, onerror: () => showMissing() });
video.onloadedmetadata = () => {
  $("missing").hidden = video.videoWidth > 0;
  video.playbackRate = Math.min(Math.max(player.speed, 1 / 16), 16);
  seek(state.time);
};
if (window.served?.video) playServed(served.video.plays);
else if (player.link && !window.served) video.src = player.link.split("/").map(encodeURIComponent).join("/");
else showMissing(window.served?.problem);
if (window.served) Object.assign($("home"), { href: served.root, hidden: false });
$("reviewer").value = later?.reviewer ?? data.review?.Reviewer ?? "";
$("status").textContent = later ? "These are the bouts that were last saved." : data.review ? `These bouts come from ${data.review.File}.` : "";
if (data.box) place("chamber", data.box);
setThreshold(state.threshold);
rescore();
