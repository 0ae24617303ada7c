// One camera's place in playback: its player, its boxes, and the key pictures that stand in for
// video while the user scrubs or skims.

import { address, get, request } from "./api.js";
import { element, setText } from "./dom.js";
import { zoomable } from "./gestures.js";
import { boxOverlay } from "./overlay.js";
import { Player } from "./player.js";

const PATH_SECONDS = 60; // Boxes are fetched for this much footage at a time.
const PATH_MAX_AGE = 5;

/** Shows the key picture at a time, or the live one. While one is on its way, only the latest wish is kept. */
export class KeyPicture {
  node = element("img.key-picture", { alt: "", hidden: true });
  #camera;
  #signal;
  #wanted = null;
  #isLoading = false;

  constructor(camera, signal) {
    this.#camera = camera;
    this.#signal = signal;
    signal.addEventListener("abort", () => URL.revokeObjectURL(this.node.src));
  }

  async show(time, width) {
    this.#wanted = { time: time?.toFixed(3), width: Math.min(Math.max(Math.ceil(width), 16), 1920), key: true };
    if (this.#isLoading) return;
    this.#isLoading = true;
    for (let asked = null; this.#wanted && this.#wanted !== asked; ) {
      asked = this.#wanted;
      const url = address(["cameras", this.#camera, "still"], asked);
      const jpeg = await request(url, { signal: this.#signal }).then((response) => response.blob(), () => null);
      if (!this.#wanted) break;
      URL.revokeObjectURL(this.node.src);
      if (jpeg) this.node.src = URL.createObjectURL(jpeg);
      this.node.dataset.time = asked.time;
      this.node.classList.toggle("missing", !jpeg);
      this.node.hidden = !this.node.src;
    }
    this.#isLoading = false;
  }

  hide() {
    this.#wanted = null;
    this.node.hidden = true;
  }
}

/** The recorded paths of a camera's objects. Between two points, a box moves in a straight line. */
class Paths {
  #camera;
  #signal;
  #onLoad;
  #objects = [];
  #loaded = { start: 0, end: 0, at: 0 };

  constructor(camera, onLoad, signal) {
    this.#camera = camera;
    this.#onLoad = onLoad;
    this.#signal = signal;
  }

  at(time) {
    const { start, end, at } = this.#loaded;
    const isStale = Date.now() / 1000 - time < 10 * PATH_SECONDS && Date.now() - at > 1000 * PATH_MAX_AGE;
    if (time < start || time > end - 5 || isStale) this.#load(time).catch(() => {});
    return this.#objects.flatMap(({ label, path }) => {
      const after = path.findIndex(([pointTime]) => pointTime >= time);
      if (after < 1) return [];
      const [[from, ...first], [to, ...second]] = [path[after - 1], path[after]];
      const share = (time - from) / (to - from);
      return [{ label, box: first.map((value, side) => value + share * (second[side] - value)) }];
    });
  }

  async #load(time) {
    const [start, end] = [time - 5, time + PATH_SECONDS];
    this.#loaded = { start, end, at: Date.now() };
    const objects = await get(["cameras", this.#camera, "objects"], { start: start.toFixed(3), end: end.toFixed(3) }, this.#signal);
    if (start !== this.#loaded.start) return;
    this.#objects = objects;
    this.#onLoad();
  }
}

export class Deck {
  showsBoxes = true;
  video = element("video", { playsinline: true });
  #notice = element("p.problem", { role: "status" });
  #spinner = element("div.spinner", { role: "progressbar", "aria-label": "Buffering", hidden: true });
  #key;
  #overlay;
  #isPreviewing = false;

  constructor(camera, { isNamed, onChange }, signal) {
    this.camera = camera;
    this.video.muted = true;
    const changed = () => {
      this.#update();
      onChange();
    };
    this.player = new Player(this.video, camera, changed, signal);
    this.#key = new KeyPicture(camera, signal);
    const paths = new Paths(camera, () => this.#overlay.draw(), signal);
    const objectsAt = (mediaTime) => {
      const time = this.player.timeAt(mediaTime);
      return this.showsBoxes && time !== null ? paths.at(time) : [];
    };
    this.#overlay = boxOverlay(this.video, objectsAt, signal);
    const { node, zoom } = zoomable(this.video, this.#overlay.node, this.#key.node);
    this.zoom = zoom;
    // Magnified video needs all of its pixels, and other video only those of the view.
    this.player.wantedWidth = () =>
      node.classList.contains("magnified") ? null : Math.ceil(Math.max(this.node.clientWidth || innerWidth, 320) * Math.min(devicePixelRatio, 2));
    this.node = element("div.stage", {}, node, this.#spinner, this.#notice, isNamed && element("div.caption", {}, element("b", {}, camera)));
  }

  /** Covers the video with the key picture at a time. It stays until the video has caught up. */
  preview(time) {
    this.#isPreviewing = true;
    this.#key.show(time, this.node.clientWidth);
    this.#update();
  }

  endPreview() {
    this.#isPreviewing = false;
    this.#update();
  }

  setBoxes(showsBoxes) {
    this.showsBoxes = showsBoxes;
    this.#overlay.draw();
  }

  #update() {
    const { player } = this;
    setText(this.#notice, this.#isPreviewing ? "" : player.notice);
    this.#spinner.hidden = this.#isPreviewing || !player.isBuffering;
    this.node.classList.toggle("blank", player.isInGap && !this.#isPreviewing);
    if (!this.#isPreviewing && !player.isBuffering) this.#key.hide();
  }
}
