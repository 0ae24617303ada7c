// Recorded footage of one camera or several: the players, the timeline, export, and the events.

import { get, link, rewriteAddress } from "./api.js";
import { Deck } from "./deck.js";
import { button, dialog, element, empty, repeat, reporting, select, toolbar } from "./dom.js";
import { EventList } from "./event-list.js";
import { exportForm, timeInput } from "./export.js";
import { feed } from "./feed.js";
import { duration, moment } from "./format.js";
import { onKeys, toggleFullScreen } from "./gestures.js";
import { inOrder } from "./live.js";
import { showStill } from "./still.js";
import { Timeline } from "./timeline.js";
import { SPEEDS, Transport } from "./transport.js";

const SPANS = [[60, "1 minute"], [600, "10 minutes"], [3600, "1 hour"], [21_600, "6 hours"], [86_400, "1 day"], [604_800, "1 week"]];
const MAX_CAMERAS = 4;
const KEYS = [
  ["Space or K", "Play or pause"],
  ["← →, or J L", "10 seconds back or on"],
  [", .", "One frame back or on"],
  ["< >", "Slower or faster"],
  ["+ −", "Zoom the picture"],
  ["F", "Full screen"],
  ["M", "Sound"],
  ["B", "Boxes"],
  ["Wheel or pinch", "Zoom the picture or the timeline"],
  ["Shift and drag", "Choose a range on the timeline"],
];

/** Gives the cameras' names. A camera that has been removed keeps its footage, and so is among them. */
export async function recordedCameras(signal) {
  const stored = Object.keys((await get(["storage"], {}, signal)).by_camera);
  return [...new Set([...inOrder(feed.cameras).map(({ name }) => name), ...stored])];
}

export async function playback({ values, signal }) {
  const names = await recordedCameras(signal);
  const camera = values.camera ?? names[0];
  if (!camera) return [empty("There is no footage yet.")];
  const others = (values.with?.split(",") ?? []).filter((name) => name !== camera && names.includes(name)).slice(0, MAX_CAMERAS - 1);
  const place = (changes) =>
    link("playback", { camera, with: others.join(","), time: transport.time?.toFixed(2), paused: transport.isPlaying ? null : 1, ...changes });

  const decks = [camera, ...others].map((name) => new Deck(name, { isNamed: others.length > 0, onChange: show }, signal));
  const transport = new Transport(decks, show, signal);
  const actions = { seek, scrub: (time) => transport.scrub(time), select: (...range) => exporting.setRange(...range), zoomed: showSpan };
  const timeline = new Timeline(camera, actions, signal);
  const exporting = exportForm(camera, transport, timeline);
  const shownTime = element("time.playhead");
  const playButton = button("Play", () => transport.toggle(), ".play");
  const speed = select({ "aria-label": "Speed", onchange: () => transport.setSpeed(Number(speed.value)) }, SPEEDS.map((each) => [each, `${each}×`]), 1);
  const span = select({ "aria-label": "Span", onchange: setSpan }, SPANS, timeline.span);
  const otherSpan = span.appendChild(element("option", { value: "", hidden: true }));
  const sound = toggleButton("Sound", false, (isOn) => (decks[0].video.muted = !isOn));
  const boxes = toggleButton("Boxes", true, (isOn) => decks.forEach((deck) => deck.setBoxes(isOn)));

  function seek(time, shouldPlay) {
    transport.seek(time, shouldPlay);
    rewriteAddress(place({ time: time.toFixed(2) }));
  }

  function jump(time, shouldPlay) {
    seek(time, shouldPlay);
    return timeline.centre(time);
  }

  function show() {
    playButton.textContent = transport.isPlaying ? "Pause" : "Play";
    shownTime.textContent = transport.time === null ? "" : moment(transport.time);
    shownTime.dataset.time = transport.time;
    speed.value = transport.speed;
    timeline.follow(transport.time);
  }

  function setSpan() {
    timeline.span = Number(span.value);
    return timeline.centre(transport.time);
  }

  function showSpan() {
    otherSpan.textContent = duration(timeline.span);
    span.value = SPANS.some(([seconds]) => seconds === timeline.span) ? timeline.span : "";
  }

  /** Opens the search on the picture that is on show, over a period that reaches back to it. */
  function searchHere() {
    const { time } = transport;
    const period = feed.now() - time < 86_400 ? {} : { start: Math.floor(time - 3600), end: Math.ceil(feed.now()) };
    rewriteAddress(place({}));
    location.hash = link("search", { camera, time: time.toFixed(2), ...period });
  }

  const eventList = new EventList({ camera }, (time) => jump(time, true));
  reporting(() => eventList.follow(signal))();
  await jump(Number(values.time) || (await latestFootage(camera, signal)), !values.paused);
  reporting(() => repeat(5, signal, () => timeline.load()))();

  const skip = (seconds) => () => seek(transport.time + seconds);
  const step = (frames) => () => transport.step(frames);
  const changeSpeed = (way) => () => transport.setSpeed(SPEEDS[SPEEDS.indexOf(transport.speed) + way] ?? transport.speed);
  const zoom = (factor) => () => decks.forEach((deck) => deck.zoom(factor));
  const fullScreen = () => toggleFullScreen(theatre);
  const toggle = () => transport.toggle();
  onKeys(
    {
      " ": toggle, k: toggle,
      ArrowLeft: skip(-10), j: skip(-10),
      ArrowRight: skip(10), l: skip(10),
      ",": step(-1), ".": step(1),
      "<": changeSpeed(-1), ">": changeSpeed(1),
      "+": zoom(1.5), "=": zoom(1.5), "-": zoom(1 / 1.5),
      f: fullScreen, m: () => sound.click(), b: () => boxes.click(), "?": showKeys,
    },
    signal,
  );

  const iconButton = (sign, words, onclick) => element("button", { "aria-label": words, title: words, onclick }, sign);
  const controls = toolbar(
    playButton,
    button("−10 s", skip(-10)),
    button("+10 s", skip(10)),
    iconButton("|◂", "Previous frame", step(-1)),
    iconButton("▸|", "Next frame", step(1)),
    speed,
    sound,
    boxes,
    button("Snapshot", () => showStill(camera, transport.time)),
    button("Full screen", fullScreen),
    shownTime,
  );
  controls.classList.add("tools");
  const stages = element("div.stages", { "data-count": decks.length, onclick: toggle, ondblclick: fullScreen }, decks.map(({ node }) => node));
  stages.style.setProperty("--shape", others.length ? 16 / 9 : feed.shapeOf(camera));
  const theatre = element("div.theatre", {}, stages, controls, timeline.node);
  const view = toolbar(
    button("Earlier", () => timeline.pan(-0.5)),
    span,
    button("Later", () => timeline.pan(0.5)),
    button("Search this picture", searchHere),
    button("Shortcuts", showKeys, ".wide-only"),
    element("label.far", {}, "Go to ", timeInput((time) => jump(time))),
  );
  return [
    element(
      "div.playback",
      {},
      cameraChoice(names, camera, others, (changes) => (location.hash = place(changes))),
      element("div.stack", {}, theatre, view, exporting.node),
      element("aside.stack", {}, eventList.node),
    ),
  ];
}

function cameraChoice(names, camera, others, go) {
  const pairs = (list) => list.map((name) => [name, name]);
  const addable = names.filter((name) => name !== camera && !others.includes(name));
  const add = ({ target }) => go({ with: [...others, target.value].join(",") });
  const remove = (name) => () => go({ with: others.filter((other) => other !== name).join(",") });
  return element(
    "div.toolbar.camera-choice",
    {},
    select({ "aria-label": "Camera", onchange: ({ target }) => go({ camera: target.value }) }, pairs(names), camera),
    addable.length > 0 && others.length < MAX_CAMERAS - 1 && select({ "aria-label": "Play beside it", onchange: add }, [["", "Multi-view…"], ...pairs(addable)]),
    others.map((name) => element("button", { "aria-label": `Remove ${name}`, onclick: remove(name) }, `${name} ×`)),
  );
}

function toggleButton(words, isOn, apply) {
  const onclick = () => {
    isOn = !isOn;
    node.setAttribute("aria-pressed", isOn);
    apply(isOn);
  };
  const node = element("button", { "aria-pressed": String(isOn), onclick }, words);
  return node;
}

function showKeys() {
  const rows = KEYS.flatMap(([keys, action]) => [element("dt", {}, keys), element("dd", {}, action)]);
  const shown = dialog("", element("h2", {}, "Shortcuts"), element("dl", {}, rows), button("Close", () => shown.close()));
}

async function latestFootage(camera, signal) {
  const { footage } = await get(["cameras", camera, "timeline"], { start: "-7d" }, signal);
  const [start, end] = footage.at(-1) ?? [feed.now(), feed.now()];
  return Math.max(start, end - 30);
}
