// One camera's footage: the player, the timeline, export, and its events.

import { address, get, link, send } from "./api.js";
import { button, element, empty, field, repeat, select, toast, toolbar } from "./dom.js";
import { eventList } from "./events.js";
import { feed } from "./feed.js";
import { Player } from "./player.js";
import { showStill } from "./still.js";
import { Timeline } from "./timeline.js";
import { fromInput, moment, toInput } from "./format.js";

const SPANS = [[600, "10 minutes"], [3600, "1 hour"], [21_600, "6 hours"], [86_400, "1 day"], [604_800, "1 week"]];
const SPEEDS = [0.25, 1, 2, 4].map((speed) => [speed, `${speed}×`]);

export async function playback({ values, signal }) {
  // A camera that has been removed keeps its footage.
  const stored = Object.keys((await get(["storage"], {}, signal)).by_camera);
  const names = [...new Set([...feed.cameras.map(({ name }) => name), ...stored])];
  const camera = values.camera ?? names[0];
  if (!camera) return [empty("There is no footage yet.")];

  const video = element("video", { playsinline: true, onclick: () => player.toggle() });
  video.muted = true;
  const notice = element("p.problem", { role: "status" });
  const player = new Player(video, camera, show, signal);
  const timeline = new Timeline(camera, (time) => seek(time), signal);
  const shownTime = element("time.playhead");
  const playButton = button("Play", () => player.toggle(), ".play");

  function seek(time, shouldPlay) {
    history.replaceState(null, "", link("playback", { camera, time: time.toFixed(2) }));
    player.seek(time, shouldPlay);
  }

  function jump(time) {
    seek(time);
    return timeline.centre(time);
  }

  function show() {
    if (notice.textContent !== player.notice) notice.textContent = player.notice;
    playButton.textContent = player.isPlaying ? "Pause" : "Play";
    shownTime.textContent = player.time === null ? "" : moment(player.time);
    shownTime.dataset.time = player.time;
    timeline.follow(player.time);
  }

  await jump(Number(values.time) || (await latestFootage(camera, signal)));
  repeat(5, signal, () => timeline.load());

  const switchCamera = ({ target }) => (location.hash = link("playback", { camera: target.value, time: player.time?.toFixed(2) }));
  const zoom = ({ target }) => Object.assign(timeline, { span: Number(target.value) }).centre(player.time);
  const sound = ({ target }) => target.setAttribute("aria-pressed", !(video.muted = !video.muted));
  const controls = toolbar(
    playButton,
    button("−10 s", () => seek(player.time - 10, player.isPlaying)),
    button("+10 s", () => seek(player.time + 10, player.isPlaying)),
    select({ "aria-label": "Speed", onchange: ({ target }) => (player.speed = Number(target.value)) }, SPEEDS, 1),
    element("button", { "aria-pressed": "false", onclick: sound }, "Sound"),
    button("Snapshot", () => showStill(camera, player.time)),
    shownTime,
  );
  const view = toolbar(
    button("Earlier", () => timeline.pan(-0.5)),
    select({ "aria-label": "Span", onchange: zoom }, SPANS, timeline.span),
    button("Later", () => timeline.pan(0.5)),
    element("label.far", {}, "Go to ", timeInput(jump)),
  );
  controls.classList.add("tools");
  return [
    element(
      "div.playback",
      {},
      element("div.stack", {}, element("div.stage", {}, video, notice), controls, timeline.node, view, exportForm(camera, player, timeline)),
      element(
        "aside.stack",
        {},
        select({ "aria-label": "Camera", onchange: switchCamera }, names.map((name) => [name, name]), camera),
        await eventList({ camera }, signal, jump),
      ),
    ),
  ];
}

async function latestFootage(camera, signal) {
  const { footage } = await get(["cameras", camera, "timeline"], { start: "-7d" }, signal);
  const [start, end] = footage.at(-1) ?? [feed.now(), feed.now()];
  return Math.max(start, end - 30);
}

function timeInput(take) {
  const onchange = ({ target }) => target.value && fromInput(target.value) > 0 && take(fromInput(target.value));
  return element("input", { type: "datetime-local", step: 1, onchange });
}

function exportForm(camera, player, timeline) {
  // The times are kept apart from the inputs, in which an hour comes twice each autumn.
  const range = [null, null];
  const inputs = range.map((_, edge) => timeInput((time) => set(edge, time)));

  function set(edge, time) {
    range[edge] = time;
    if (inputs[edge] !== document.activeElement) inputs[edge].value = toInput(time);
    timeline.range = range[0] !== null && range[0] < range[1] ? [...range] : null;
    timeline.draw();
  }

  async function download() {
    if (!timeline.range) throw new Error("choose a start, and an end that is later");
    const [start, end] = range.map((time) => time.toFixed(3));
    const { footage } = await get(["cameras", camera, "timeline"], { start, end });
    if (!footage.length) throw new Error("there is no footage in that time");
    element("a", { href: address(["cameras", camera, "export"], { start, end }), download: true }).click();
  }

  async function protect() {
    if (!timeline.range) throw new Error("choose a start, and an end that is later");
    const [start, end] = range.map((time) => time.toFixed(3));
    await send("POST", ["cameras", camera, "protect"], {}, { start, end });
    toast("This range is protected from deletion");
  }

  return element(
    "div.toolbar.export",
    {},
    field("Export from", inputs[0]),
    button("Start here", () => set(0, player.time)),
    field("to", inputs[1]),
    button("End here", () => set(1, player.time)),
    button("Export MP4", download, ".primary"),
    feed.user.role === "admin" && button("Protect range", protect),
  );
}
