// One camera in the live view: its own video if the browser can play that, else JPEG pictures.
// In the grid, a quiet camera shows a still.

import { address, link } from "./api.js";
import { element, fill } from "./dom.js";
import { feed } from "./feed.js";
import { STATES } from "./format.js";
import { zoomable } from "./gestures.js";
import { liveScreen } from "./screen.js";
import { canStream, liveStream } from "./stream.js";

const STILL_SECONDS = 10;
const LINGER_SECONDS = 8; // A tile stays live this long after its activity has ended.
// When video ends for one of these reasons, JPEG takes over for so many seconds.
const JPEG_SECONDS = { closed: 0, refused: 5, failed: 60, slow: 60, unsupported: Infinity };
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
  #isInView = false;
  #activeAt = -Infinity;
  #stillAt = -Infinity;
  #jpegUntil = canStream ? 0 : Infinity;
  #showing = "";
  #run = null;

  constructor(name, isInGrid, signal) {
    this.#name = name;
    this.#isInGrid = isInGrid;
    this.#signal = signal;
    const caption = element("div.caption", {}, element("b", {}, name), this.#badge);
    if (isInGrid) {
      this.node = element("a.tile", { href: link("live", { camera: name }) }, this.#still, this.#layers, this.#problem, caption);
    } else {
      const { node, zoom } = zoomable(this.#still, this.#layers);
      this.zoom = zoom;
      this.node = element("div.tile", {}, node, this.#problem, caption);
    }
    const sight = new IntersectionObserver((changes) => {
      this.#isInView = changes.at(-1).isIntersecting;
      this.update();
    });
    sight.observe(this.node);
    const timer = setInterval(() => this.update(), 1000);
    document.addEventListener("visibilitychange", () => this.update(), { signal });
    signal.addEventListener("abort", () => {
      sight.disconnect();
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
    const small = this.#isInGrid && this.node.clientWidth < SMALL_WIDTH;
    let mode = now < this.#jpegUntil ? "jpeg" : "video";
    if (!isSeen || !isLive || isQuiet) mode = "still";
    this.#show(mode, small);
    if (mode === "still" && isSeen && isLive && now - this.#stillAt > STILL_SECONDS) this.#loadStill(now);

    this.node.dataset.mode = mode;
    this.node.classList.toggle("alarmed", isAlarmed);
    this.node.classList.toggle("down", !isLive);
    this.#badge.dataset.kind = isAlarmed ? "motion" : isLive && isQuiet ? "quiet" : health.state;
    this.#badge.textContent = isAlarmed ? "Activity" : isLive && isQuiet ? "Quiet" : STATES[health.state];
    this.#problem.textContent = isLive ? "" : (health.problem ?? "");
  }

  #loadStill(now) {
    this.#stillAt = now;
    const width = Math.min(Math.max(160 * Math.ceil((this.node.clientWidth * Math.min(devicePixelRatio, 1.5)) / 160), 160), 1920);
    // The fragment makes the browser ask again for the same address.
    this.#still.src = `${address(["cameras", this.#name, "still"], { width, key: true })}#${now}`;
  }

  #show(mode, small) {
    const wanted = mode === "video" ? `video ${small} ${this.sound}` : mode;
    if (wanted === this.#showing) return;
    this.#showing = wanted;
    this.#freeze();
    this.#run?.abort();
    const { signal } = (this.#run = new AbortController());
    if (mode === "still") return fill(this.#layers);
    if (mode === "jpeg") return fill(this.#layers, liveScreen(this.#name, signal));
    fill(this.#layers, liveStream(this.#name, { small, sound: this.sound, onEnd: (why) => this.#onEnd(why) }, signal));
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
    this.#jpegUntil = performance.now() / 1000 + JPEG_SECONDS[why];
    this.#showing = "";
    this.update();
  }
}
