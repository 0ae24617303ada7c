// A stretch of time with its footage, its events, the playhead and the range to export.

import { get } from "./api.js";
import { drag, element, reporting, fractionOf } from "./dom.js";
import { feed } from "./feed.js";
import { day, minute, moment, zoneOffset } from "./format.js";

const STEPS = [60, 300, 600, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600, 86_400, 2 * 86_400];
const LABEL_WIDTH = 72;

export class Timeline {
  node = element("canvas.timeline", { role: "slider", tabindex: 0, "aria-label": "Timeline" });
  footage = [];
  events = [];
  playhead = null;
  range = null;
  span = 600;
  #end = 0;
  #pointer = null;
  #camera;
  #signal;

  constructor(camera, seek, signal) {
    this.#camera = camera;
    this.#signal = signal;
    const point = (event) => {
      this.#pointer = event && this.#start + this.span * fractionOf(this.node, event)[0];
      this.draw();
    };
    this.node.onpointermove = point;
    this.node.onpointerleave = () => point(null);
    this.node.onpointerdown = (down) => {
      this.node.focus();
      drag(down, point, (up) => {
        point(up);
        seek(this.#pointer);
        point(null);
      });
    };
    this.node.onkeydown = ({ key }) => {
      const way = { ArrowLeft: -1, ArrowRight: 1 }[key];
      if (way) seek((this.playhead ?? this.#start) + (way * this.span) / 120);
    };
    const observer = new ResizeObserver(() => this.draw());
    observer.observe(this.node);
    signal.addEventListener("abort", () => observer.disconnect());
  }

  get #start() {
    return this.#end - this.span;
  }

  /** With little of the future in view. */
  centre(time) {
    this.#end = Math.min(time + this.span / 2, feed.now() + this.span / 10);
    return this.load();
  }

  pan(fractions) {
    return this.centre(this.#end + (fractions - 0.5) * this.span);
  }

  /** The view goes along with a playhead that was in it. */
  follow(time) {
    const holds = (each) => each >= this.#start && each <= this.#end;
    if (time !== null && !holds(time) && holds(this.playhead)) reporting(() => this.centre(time))();
    this.playhead = time;
    if (time !== null) this.node.setAttribute("aria-valuetext", moment(time));
    this.draw();
  }

  async load() {
    const [start, end] = [Math.max(this.#start, 0), this.#end];
    const found = await get(["cameras", this.#camera, "timeline"], { start, end }, this.#signal);
    if (end === this.#end) Object.assign(this, { footage: found.footage, events: found.events });
    this.draw();
  }

  draw() {
    const { clientWidth: width, clientHeight: height } = this.node;
    Object.assign(this.node, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const [context, style] = [this.node.getContext("2d"), getComputedStyle(this.node)];
    const x = (time) => ((time - this.#start) / this.span) * width;
    const bar = (colour, start, end, top, tall, minWidth = 2) => {
      context.fillStyle = style.getPropertyValue(`--${colour}`);
      context.fillRect(x(start), top, Math.max(x(end) - x(start), minWidth), tall);
    };
    const write = (colour, words, left, top) => {
      context.fillStyle = style.getPropertyValue(`--${colour}`);
      context.fillText(words, left, top);
    };
    context.scale(devicePixelRatio, devicePixelRatio);
    context.font = `11px ${style.fontFamily}`;

    bar("raised", this.#start, Math.min(feed.now(), this.#end), 30, 24);
    const step = STEPS.find((each) => (each / this.span) * width >= LABEL_WIDTH) ?? STEPS.at(-1);
    const offset = zoneOffset(this.#start);
    for (let tick = Math.ceil((this.#start + offset) / step) * step - offset; tick < this.#end; tick += step) {
      bar("line", tick, tick, 54, 18, 1);
      write("quiet", (tick + zoneOffset(tick)) % 86_400 ? minute(tick) : day(tick), x(tick) + 4, 69);
    }
    for (const [start, end] of this.footage) bar("footage", start, end, 30, 24);
    for (const { kind, start, end } of this.events) bar(kind, start, end ?? feed.now(), 20, 7);
    if (this.range) bar("range", ...this.range, 17, 40);
    if (this.playhead !== null) bar("text", this.playhead, this.playhead, 15, 44);
    if (this.#pointer !== null) {
      const words = moment(this.#pointer);
      const wide = context.measureText(words).width;
      bar("quiet", this.#pointer, this.#pointer, 15, 44, 1);
      write("text", words, Math.max(Math.min(x(this.#pointer) - wide / 2, width - wide), 0), 11);
    }
  }
}
