// Lists every time that something moved in a box which the user draws on a camera's picture.

import { address, get, link, rewriteAddress, request } from "./api.js";
import { boxBoard, keptInside, placeBox } from "./box.js";
import { KeyPicture } from "./deck.js";
import { button, clamp, element, empty, fill, select, setText, toolbar } from "./dom.js";
import { LEAD } from "./event-list.js";
import { timeInput } from "./export.js";
import { feed } from "./feed.js";
import { clock, duration, labelNames, moment, toInput } from "./format.js";
import { HourList, moreButton } from "./hours.js";
import { recordedCameras } from "./playback.js";

const PERIODS = [[3600, "Last hour"], [86_400, "Last 24 hours"], [604_800, "Last 7 days"], [2_592_000, "Last 30 days"], ["range", "From … to …"]];
const DEFAULT_PERIOD = 86_400;
const PAGE = 24;
const CARD_PIXELS = 360;
const SURROUNDINGS = 2.5; // A result shows this many times the box, so that whoever moved is seen.
const MIN_VIEW = 0.55;
const HEADROOM = 0.65; // This share of the surroundings lies above the box, where a face would be.

export async function search({ values, signal, memory }) {
  const names = await recordedCameras(signal);
  const camera = values.camera ?? names[0];
  if (!camera) return [empty("There is no footage yet.")];
  const state = { ...values, camera };
  const change = (changes) => rewriteAddress(link("search", Object.assign(state, changes)));
  const boxOf = () => parsedBox(state.box);
  const picture = new KeyPicture(camera, signal);
  const slider = element("input", { type: "range", step: "any", "aria-label": "Time of the picture", oninput: onSlide });
  const shownTime = element("time.quiet");
  const results = (memory.results ??= new Results(camera));
  const board = boxBoard(picture.node, boxOf(), (box) => {
    change({ box: box.join(",") });
    return run();
  });
  board.style.setProperty("--shape", feed.shapeOf(camera));
  let footage = [];

  function period() {
    if (state.start && state.end) return { start: Number(state.start), end: Number(state.end) };
    const end = feed.now();
    return { start: end - (Number(state.period) || DEFAULT_PERIOD), end };
  }

  const inParameters = ({ start, end }) => ({ start: start.toFixed(3), end: end.toFixed(3) });

  function run() {
    if (boxOf()) results.search(boxOf(), inParameters(period()), picture.node, signal);
  }

  /** The slider runs through the footage alone, and so passes over its gaps. */
  async function loadFootage() {
    const { start, end } = period();
    const found = await get(["cameras", camera, "timeline"], inParameters({ start, end }), signal);
    footage = found.footage.map(([from, to]) => [Math.max(from, start), Math.min(to, end)]);
    const time = Number(state.time) || Infinity;
    slider.max = footage.reduce((sum, [from, to]) => sum + to - from, 0);
    slider.value = footage.reduce((sum, [from, to]) => sum + clamp(time - from, 0, to - from), 0);
    slider.disabled = !footage.length;
    await showPicture(timeAt(footage, slider.valueAsNumber));
  }

  async function showPicture(time) {
    setText(shownTime, time === null ? "There is no footage in this period." : moment(time));
    await picture.show(time, Math.min(innerWidth * devicePixelRatio, 1280));
    await picture.node.decode().catch(() => {}); // Only then is its shape known.
  }

  function onSlide() {
    return showPicture(timeAt(footage, slider.valueAsNumber));
  }

  const edges = ["start", "end"].map((edge) => timeInput((time) => setPeriod({ [edge]: time })));
  const range = element("span.range.quiet", {}, edges[0], "to", edges[1]);
  edges[0].ariaLabel = "From";
  edges[1].ariaLabel = "To";

  function showPeriod() {
    range.hidden = !state.start;
    Object.values(period()).forEach((time, edge) => edges[edge] === document.activeElement || (edges[edge].value = toInput(time)));
  }

  async function setPeriod(changes) {
    change(changes);
    showPeriod();
    if (period().start >= period().end) throw new Error("the end must be later than the start");
    await loadFootage();
    run();
  }

  function onPeriod({ target }) {
    const { start, end } = period();
    if (target.value === "range") return setPeriod({ start: Math.floor(start), end: Math.ceil(end), period: null });
    return setPeriod({ start: null, end: null, period: target.value });
  }

  const onCamera = ({ target }) => (location.hash = link("search", { ...state, camera: target.value, box: null, time: null }));
  slider.addEventListener("change", () => change({ time: timeAt(footage, slider.valueAsNumber).toFixed(2) }));
  showPeriod();
  await loadFootage();
  if (!results.isDone) run();
  const bar = toolbar(
    select({ "aria-label": "Camera", onchange: onCamera }, names.map((name) => [name, name]), camera),
    select({ "aria-label": "Period", onchange: onPeriod }, PERIODS, state.start ? "range" : (state.period ?? DEFAULT_PERIOD)),
    range,
  );
  const hint = element("small", {}, "Slide back to a time when the thing was still there.");
  return [element("div.search", {}, element("div.stack.question", {}, bar, board, slider, toolbar(shownTime, hint)), results.node)];
}

function parsedBox(text) {
  const box = text?.split(",").map(Number);
  return box?.length === 4 && box.every(Number.isFinite) ? keptInside(box) : null;
}

/** Gives the time that lies so many seconds into the footage, or null if there is none. */
function timeAt(footage, seconds) {
  for (const [start, end] of footage) {
    if (seconds < end - start) return start + seconds;
    seconds -= end - start;
  }
  const [start, end] = footage.at(-1) ?? [];
  return footage.length ? Math.max(start, end - 0.5) : null;
}

/** The answer, newest first. It grows while footage that has no index is scanned. */
class Results {
  isDone = false;
  #camera;
  #hours = new HourList();
  #more = moreButton("Show older", () => this.#showMore());
  #status = element("p", { role: "status" }, "Drag a box around a thing or a place, to list every time that something moved there.");
  #progress = element("progress", { hidden: true, "aria-label": "Scanned" });
  #stop = button("Stop", () => this.#onStop());
  #running = null;
  #spans = [];
  #cards = new Map();
  #limit = PAGE;
  #cardFor;

  constructor(camera) {
    this.#camera = camera;
    this.#stop.hidden = true;
    this.node = element("div.event-list.results", {}, toolbar(this.#status, this.#progress, this.#stop), this.#hours.node, this.#more);
  }

  /** `picture` tells the shape of the camera's pictures. It shows its own failures. */
  async search(box, period, picture, visitSignal) {
    this.#running?.abort();
    const running = (this.#running = new AbortController());
    visitSignal.addEventListener("abort", () => running.abort());
    this.isDone = false;
    this.#limit = PAGE;
    this.#cards.clear();
    this.#cardFor = (span) => resultCard(this.#camera, span, box, picture.naturalWidth / picture.naturalHeight || 16 / 9);
    this.#show([]);
    this.#say("Searching…");
    const url = address(["cameras", this.#camera, "search"], { ...period, box: box.join(","), wait: 1 });
    try {
      while (!this.isDone) this.#take(...(await answerTo(url, running.signal)));
    } catch (error) {
      if (!running.signal.aborted) this.#say(`The search failed: ${error.message}`);
    }
  }

  #take({ status, headers }, spans) {
    this.isDone = status === 200;
    this.#show(spans.toReversed());
    const times = spans.length === 1 ? "once" : `${spans.length.toLocaleString()} times`;
    if (!this.isDone) {
      const left = duration(Number(headers.get("Scan-Remaining")));
      this.#say(`Scanning older footage: ${left} of it to go, ${spans.length.toLocaleString()} found so far.`, Number(headers.get("Scan-Progress")));
    } else if (headers.get("Search-Complete") === "false") {
      this.#say(`These are the last ${times} that something moved there. Choose an earlier period for the rest.`);
    } else {
      this.#say(spans.length ? `Something moved there ${times}.` : "Nothing moved there in this period's footage.");
    }
  }

  #onStop() {
    this.#running.abort();
    this.#say("The scan was stopped, so this list is not complete.");
  }

  #say(words, progress = null) {
    setText(this.#status, words);
    this.#progress.hidden = this.#stop.hidden = progress === null;
    this.#progress.value = progress ?? 0;
  }

  #showMore() {
    this.#limit += PAGE;
    this.#show(this.#spans);
  }

  /** Cards are kept from one answer to the next, so that their pictures are made only once. */
  #show(spans) {
    this.#spans = spans;
    this.#hours.clear();
    for (const span of spans.slice(0, this.#limit)) {
      const key = `${span.start} ${span.end}`;
      if (!this.#cards.has(key)) this.#cards.set(key, this.#cardFor(span));
      this.#hours.add(span.start, this.#cards.get(key));
    }
    this.#more.hidden = spans.length <= this.#limit;
  }
}

async function answerTo(url, signal) {
  const response = await request(url, { signal });
  const spans = await response.json();
  signal.throwIfAborted();
  return [response, spans];
}

/** Shows who was there, and in a corner how they left it: a thing that was taken is gone from that. */
function resultCard(camera, { start, end, peak, labels }, box, shape) {
  const around = viewAround(box, SURROUNDINGS, MIN_VIEW, shape, HEADROOM);
  const scene = cropOf(camera, peak, around, CARD_PIXELS);
  const inView = box.map((fraction, index) => (fraction - (index < 2 ? around[index] : 0)) / around[2 + (index % 2)]);
  const after = cropOf(camera, end + 0.5, viewAround(box, 1.2, 0.08, shape), CARD_PIXELS / 3);
  const inset = element("div.after", {}, after, element("span", {}, "After"));
  after.onload = () => inset.classList.add("loaded");
  scene.onerror = () => scene.remove();
  const badge = labels.length > 0 && element("span.badge", { "data-kind": "labelled" }, labelNames(labels));
  return element(
    "a.event",
    { href: link("playback", { camera, time: (start - LEAD).toFixed(2) }), "data-start": start, "data-end": end },
    element("div.thumbnail", {}, scene, placeBox(element("div.search-box"), inView), badge, inset),
    element("p", {}, element("b", {}, clock(start)), element("span.quiet", {}, duration(Math.max(end - start, 1)))),
  );
}

/** Gives a part of the picture about a box, which is 4:3 on the screen if the picture has room. */
function viewAround([left, top, width, height], factor, minHeight, shape, headroom = 0.5) {
  const ratio = 4 / 3 / shape;
  const tall = Math.min(Math.max(factor * height, (factor * width) / ratio, minHeight), 1, 1 / ratio);
  const wide = tall * ratio;
  return keptInside([left + (width - wide) / 2, top + (height - tall) * headroom, wide, tall]);
}

/** Gives a picture that is placed so that `view` fills its parent, with about so many pixels across. */
function cropOf(camera, time, [left, top, width, height], pixels) {
  const src = address(["cameras", camera, "still"], { time: time.toFixed(3), width: Math.min(Math.ceil(pixels / width), 1920) });
  return placeBox(element("img.crop", { loading: "lazy", alt: "", src }), [-left / width, -top / height, 1 / width, 1 / height]);
}
