// A stretch of time with its footage, its events, the playhead and the range to export.

import { get } from "./api.js";
import { KeyPicture } from "./deck.js";
import { clamp, drag, element, fractionOf, reporting } from "./dom.js";
import { feed } from "./feed.js";
import { clock, day, minute, moment, zoneOffset } from "./format.js";
import { onZoom } from "./gestures.js";

const STEPS = [5, 10, 30, 60, 300, 600, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600, 86_400, 2 * 86_400];
const LABEL_WIDTH = 80;
const MIN_SPAN = 60;
const MAX_SPAN = 7 * 86_400;
const PREVIEW_WIDTH = 200;
const GRIP_PIXELS = 10;

export class Timeline {
  canvas = element("canvas.timeline", { role: "slider", tabindex: 0, "aria-label": "Timeline" });
  footage = [];
  events = [];
  playhead = null;
  range = null;
  span = 600;
  /** While this is set, a drag chooses the range. With Shift held, it always does. */
  isSelecting = false;
  #end = 0;
  #pointer = null;
  #preview;
  #reload;
  #camera;
  #actions;
  #signal;

  /** `actions` has `scrub(time)`, `seek(time)`, `select(start, end)` and `zoomed()`. */
  constructor(camera, actions, signal) {
    this.#camera = camera;
    this.#actions = actions;
    this.#signal = signal;
    this.#preview = new KeyPicture(camera, signal);
    this.node = element("div.timeline-box", {}, this.canvas, this.#preview.node);
    const pointers = onZoom(this.canvas, (factor, x) => this.#zoomAt(factor, x), (across) => this.#shift(across));
    this.canvas.onpointermove = (event) => event.buttons || this.#hover(event);
    this.canvas.onpointerleave = () => this.#hover(null);
    this.canvas.onpointerdown = (down) => this.#press(down, pointers);
    this.canvas.onkeydown = (event) => {
      const way = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (!way) return;
      event.preventDefault();
      actions.seek((this.playhead ?? this.#start) + (way * this.span) / 120);
    };
    const observer = new ResizeObserver(() => this.draw());
    observer.observe(this.canvas);
    signal.addEventListener("abort", () => observer.disconnect());
  }

  get #start() {
    return this.#end - this.span;
  }

  /** Puts a time in the middle, but leaves little of the future in view. */
  centre(time) {
    this.#setEnd(time + this.span / 2);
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
    if (time !== null) this.canvas.setAttribute("aria-valuetext", moment(time));
    this.draw();
  }

  async load() {
    const [start, end] = [Math.max(this.#start, 0), this.#end];
    const found = await get(["cameras", this.#camera, "timeline"], { start, end }, this.#signal);
    if (end === this.#end) Object.assign(this, { footage: found.footage, events: found.events });
    this.draw();
  }

  #setEnd(end) {
    this.#end = clamp(end, this.span, feed.now() + this.span / 10);
  }

  #timeAt(event) {
    return this.#start + this.span * fractionOf(this.canvas, event)[0];
  }

  #zoomAt(factor, clientX) {
    const [fraction] = fractionOf(this.canvas, { clientX, clientY: 0 });
    const fixed = this.#start + this.span * fraction;
    this.span = clamp(this.span / factor, MIN_SPAN, MAX_SPAN);
    this.#setEnd(fixed + (1 - fraction) * this.span);
    this.#actions.zoomed();
    this.#moved();
  }

  #shift(pixels) {
    this.#setEnd(this.#end - (pixels / this.canvas.clientWidth) * this.span);
    this.#moved();
  }

  /** Draws at once, and asks for the new stretch when the movement pauses. */
  #moved() {
    this.#hover(null);
    clearTimeout(this.#reload);
    this.#reload = setTimeout(reporting(() => this.load()), 120);
  }

  #hover(event) {
    const time = (this.#pointer = event && this.#timeAt(event));
    if (event && this.footage.some(([start, end]) => start <= time && time < end)) {
      const width = this.canvas.clientWidth;
      const left = fractionOf(this.canvas, event)[0] * width - PREVIEW_WIDTH / 2;
      this.#preview.node.style.left = `${clamp(left, 0, width - PREVIEW_WIDTH)}px`;
      this.#preview.show(time, PREVIEW_WIDTH * devicePixelRatio);
    } else {
      this.#preview.hide();
    }
    this.draw();
  }

  #press(down, pointers) {
    if (pointers.size > 1) return;
    this.canvas.focus();
    this.#preview.hide();
    const before = this.playhead;
    const pressed = this.#timeAt(down);
    const reach = (GRIP_PIXELS / this.canvas.clientWidth) * this.span;
    const edge = this.range?.findIndex((time) => Math.abs(time - pressed) < reach) ?? -1;
    const isSelecting = this.isSelecting || down.shiftKey;
    const anchor = edge >= 0 ? this.range[1 - edge] : pressed;
    let [hasMoved, isPinch] = [false, false];

    const move = (event) => {
      isPinch ||= pointers.size > 1;
      hasMoved ||= Math.abs(event.clientX - down.clientX) > 3;
      if (isPinch || !hasMoved) return;
      const time = (this.#pointer = this.#timeAt(event));
      if (isSelecting || edge >= 0) this.#actions.select(Math.min(anchor, time), Math.max(anchor, time));
      this.#actions.scrub(time);
    };
    const drop = (up) => {
      this.#pointer = null;
      if (!isPinch) this.#actions.seek(this.#timeAt(up));
      else if (hasMoved && before !== null) this.#actions.seek(before);
    };
    drag(down, move, drop);
  }

  draw() {
    const { canvas } = this;
    const { clientWidth: width, clientHeight: height } = canvas;
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    Object.assign(canvas.dataset, { start: this.#start, span: this.span });
    const [context, style] = [canvas.getContext("2d"), getComputedStyle(canvas)];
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
      const isMidnight = (tick + zoneOffset(tick)) % 86_400 === 0;
      bar("line", tick, tick, 54, 18, 1);
      write("quiet", (isMidnight ? day : step < 60 ? clock : minute)(tick), x(tick) + 4, 69);
    }
    for (const [start, end] of this.footage) bar("footage", start, end, 30, 24);
    for (const { kind, start, end } of this.events) bar(kind, start, end ?? feed.now(), 20, 7);
    if (this.range) {
      bar("range", ...this.range, 17, 40);
      this.range.forEach((time) => bar("accent", time, time, 17, 40, 3));
    }
    if (this.playhead !== null) bar("text", this.playhead, this.playhead, 15, 44);
    if (this.#pointer !== null) {
      const words = moment(this.#pointer);
      const wide = context.measureText(words).width;
      bar("quiet", this.#pointer, this.#pointer, 15, 44, 1);
      write("text", words, clamp(x(this.#pointer) - wide / 2, 0, width - wide), 11);
    }
  }
}
