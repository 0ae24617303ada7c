// One camera in the live view: its own video if the browser can play that, else JPEG pictures.
// A quiet camera in the grid shows a still, and so does one whose video is too much for the viewer.

import { address, link } from "./api.js";
import { element, fill, setText } from "./dom.js";
import { feed } from "./feed.js";
import { KINDS, STATES, labelNames } from "./format.js";
import { zoomable } from "./gestures.js";
import { liveScreen } from "./screen.js";
import { canStream, liveStream } from "./stream.js";

const STILL_SECONDS = 10;
const LINGER_SECONDS = 8; // A tile stays live this long after its activity has ended.
// When video ends for one of these reasons, JPEG takes over for so many seconds.
const JPEG_SECONDS = { closed: 0, refused: 5, keyless: 60, failed: 60, unsupported: Infinity };
// A slow viewer never gets JPEG video, for which the recorder would have to decode every picture.
// It gets the sub-stream, and if that is too much, key pictures as stills for a while.
const SLOW_SECONDS = 20;
const SLOW_STILL_SECONDS = 1.5;
const SMALL_WIDTH = 800; // A tile that is narrower than this many pixels uses the sub-stream.

export class Tile {
  /** In the grid, a tile with `liveOnMotion` shows a still while nothing happens. */
  liveOnMotion = false;
  sound = false;
  #name;
  #isInGrid;
  #signal;
  #layers = element("div.layers");
  #still = element("img.screen", { alt: "", hidden: true, onload: () => (this.#still.hidden = false) });
  #badge = element("span.badge");
  #problem = element("p.problem");
  #note = element("p.note");
  #width = 0;
  #isInView = false;
  #activeAt = -Infinity;
  #stillAt = -Infinity;
  #jpegUntil = { main: 0, sub: 0 };
  #slowUntil = 0;
  #needsSmall = false;
  #stream = "main";
  #showing = "";
  #run = null;

  constructor(name, isInGrid, signal) {
    this.#name = name;
    this.#isInGrid = isInGrid;
    this.#signal = signal;
    const caption = element("div.caption", {}, element("b", {}, name), this.#badge);
    if (isInGrid) {
      this.node = element("a.tile", { href: link("live", { camera: name }) }, this.#still, this.#layers, this.#problem, this.#note, caption);
    } else {
      const { node, zoom } = zoomable(this.#still, this.#layers);
      this.zoom = zoom;
      this.node = element("div.tile", {}, node, this.#problem, this.#note, caption);
    }
    const sight = new IntersectionObserver((changes) => {
      this.#isInView = changes.at(-1).isIntersecting;
      this.update();
    });
    sight.observe(this.node);
    const size = new ResizeObserver(([{ contentRect }]) => (this.#width = contentRect.width));
    size.observe(this.node);
    const timer = setInterval(() => this.update(), 1000);
    document.addEventListener("visibilitychange", () => this.update(), { signal });
    signal.addEventListener("abort", () => {
      sight.disconnect();
      size.disconnect();
      clearInterval(timer);
      this.#run?.abort();
    });
  }

  update() {
    const health = feed.camera(this.#name)?.health;
    if (!health || this.#signal.aborted) return;
    const now = performance.now() / 1000;
    const isLive = health.state === "live";
    const isAlarmed = isLive && feed.isAlarmed(this.#name);
    if (isAlarmed) this.#activeAt = now;
    const isSeen = this.#isInView && !document.hidden;
    // A camera that is not analysed would never go live.
    const isQuiet = this.liveOnMotion && health.detection !== "off" && now - this.#activeAt > LINGER_SECONDS;
    const isSlow = now < this.#slowUntil;
    this.#stream = this.#needsSmall || (this.#isInGrid && this.#width < SMALL_WIDTH) ? "sub" : "main";
    let mode = canStream && now >= this.#jpegUntil[this.#stream] ? "video" : "jpeg";
    if (!isSeen || !isLive || isQuiet || isSlow) mode = "still";
    this.#show(mode);
    const isStillDue = this.#still.complete && now - this.#stillAt > (isQuiet ? STILL_SECONDS : SLOW_STILL_SECONDS);
    if (mode === "still" && isSeen && isLive && isStillDue) this.#loadStill(now);

    this.node.dataset.mode = mode;
    this.node.style.setProperty("--shape", feed.shapeOf(this.#name));
    this.node.classList.toggle("alarmed", isAlarmed);
    this.node.classList.toggle("down", !isLive);
    this.#badge.dataset.kind = isAlarmed ? "motion" : isLive && isQuiet ? "quiet" : health.state;
    const state = isAlarmed ? this.#activity() : isLive && isQuiet ? "Quiet" : STATES[health.state];
    setText(this.#badge, state);
    setText(this.#note, isLive && isSlow && !isQuiet ? "Stills only: the connection or this device is too slow" : "");
    setText(this.#problem, isLive ? "" : (health.problem ?? ""));
  }

  /** Names what is moving if that is known, and else the kind of event. */
  #activity() {
    const events = [...feed.events.values()].filter(({ camera }) => camera === this.#name);
    return labelNames(events.flatMap(({ labels }) => labels ?? [])) || (events.some(({ kind }) => kind === "motion") ? KINDS.motion : KINDS.sensor);
  }

  #loadStill(now) {
    this.#stillAt = now;
    const width = Math.min(Math.max(160 * Math.ceil((this.#width * Math.min(devicePixelRatio, 1.5)) / 160), 160), 1920);
    // The fragment makes the browser ask again for the same address.
    this.#still.src = `${address(["cameras", this.#name, "still"], { width, key: true })}#${now}`;
  }

  #show(mode) {
    const stream = this.#stream;
    const wanted = mode === "video" ? `video ${stream} ${this.sound}` : mode;
    if (wanted === this.#showing) return;
    this.#showing = wanted;
    this.#freeze();
    this.#run?.abort();
    const { signal } = (this.#run = new AbortController());
    if (mode === "still") return fill(this.#layers);
    if (mode === "jpeg") return fill(this.#layers, liveScreen(this.#name, signal));
    const options = { stream, sound: this.sound, isInGrid: this.#isInGrid, onEnd: (why) => this.#onEnd(why) };
    fill(this.#layers, liveStream(this.#name, options, signal));
  }

  /** Keeps the last frame on show until something else takes its place. */
  #freeze() {
    const shown = this.#layers.querySelector(".screen");
    const [width, height] = [shown?.videoWidth ?? shown?.width, shown?.videoHeight ?? shown?.height];
    if (!width || !shown.dataset.time) return;
    const scale = Math.min(1, 1280 / width);
    const canvas = element("canvas", { width: width * scale, height: height * scale });
    canvas.getContext("2d").drawImage(shown, 0, 0, canvas.width, canvas.height);
    canvas.toBlob((blob) => {
      if (!blob) return;
      if (this.#still.src.startsWith("blob:")) URL.revokeObjectURL(this.#still.src);
      this.#still.src = URL.createObjectURL(blob);
    }, "image/jpeg");
    this.#stillAt = performance.now() / 1000;
  }

  #onEnd(why) {
    const now = performance.now() / 1000;
    // A camera that sends H.265 often has H.264 as its sub-stream, which is enough for the grid.
    const mayHelp = why === "slow" || (why === "unsupported" && this.#isInGrid);
    if (mayHelp && this.#stream === "main") this.#needsSmall = true;
    else if (why === "slow") this.#slowUntil = now + SLOW_SECONDS;
    else this.#jpegUntil[this.#stream] = now + JPEG_SECONDS[why];
    this.#showing = "";
    this.update();
  }
}
