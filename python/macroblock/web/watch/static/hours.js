// Cards under the headings of their day and hour, newest first.

import { element, setText } from "./dom.js";
import { longDay, minute, zoneOffset } from "./format.js";

const HOUR = 3600;
const DAY = 86_400;

/** Gives the local hour or day in which a time lies, as the UTC time at which that begins. */
const startOf = (period, time) => time - ((time + zoneOffset(time)) % period);

/** Puts a node among others that have a `time`. It looks from the end, where most of them go. */
function insertInOrder(parent, node) {
  let next = null;
  for (let other = parent.lastElementChild; other?.time < node.time; other = other.previousElementSibling) next = other;
  parent.insertBefore(node, next);
}

export class HourList {
  node = element("div.days");
  #days = new Map();
  #hours = new Map();
  #toolsFor;

  /** `toolsFor` is given the element that holds an hour's cards, and gives more for its heading. */
  constructor(toolsFor = () => null) {
    this.#toolsFor = toolsFor;
  }

  add(time, card) {
    const { cards, count } = this.#hourOf(time);
    card.time = time;
    insertInOrder(cards, card);
    setText(count, String(cards.children.length));
  }

  clear() {
    this.#days.clear();
    this.#hours.clear();
    this.node.replaceChildren();
  }

  #hourOf(time) {
    const start = Math.round(startOf(HOUR, time));
    if (!this.#hours.has(start)) {
      const cards = element("div.events");
      const count = element("span.count");
      const heading = element("div.toolbar", {}, element("h3", {}, `${minute(start)} – ${minute(start + HOUR)}`), count, this.#toolsFor(cards));
      const section = element("section.hour", {}, heading, cards);
      section.time = start;
      insertInOrder(this.#dayOf(start), section);
      this.#hours.set(start, { cards, count });
    }
    return this.#hours.get(start);
  }

  #dayOf(time) {
    const name = longDay(time);
    if (!this.#days.has(name)) {
      const section = element("section.day", {}, element("h2", {}, name));
      section.time = startOf(DAY, time);
      insertInOrder(this.node, section);
      this.#days.set(name, section);
    }
    return this.#days.get(name);
  }
}

/** Gives a button that calls `load`, and that presses itself when it comes near the window. */
export function moreButton(words, load) {
  const node = element("button.more", { type: "button", hidden: true, onclick }, words);
  const sight = new IntersectionObserver((changes) => changes.at(-1).isIntersecting && node.click(), { rootMargin: "400px" });

  async function onclick() {
    node.disabled = true;
    try {
      await load();
    } finally {
      node.disabled = false;
    }
    // It may still be in view, which only a new observation would tell.
    sight.unobserve(node);
    sight.observe(node);
  }

  sight.observe(node);
  return node;
}
