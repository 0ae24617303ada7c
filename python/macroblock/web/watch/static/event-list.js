// A list of events that keeps itself up to date, and the card of each.

import { address, get, link, send } from "./api.js";
import { button, element, empty, icon, setText } from "./dom.js";
import { feed } from "./feed.js";
import { ALERT_KINDS, KINDS, clock, duration, labelNames } from "./format.js";
import { HourList, moreButton } from "./hours.js";

const PAGE = 48;
const MAX_IDS = 1000; // The server takes this many events in one call.
const REFRESH_SECONDS = 0.5;
/** Playback starts this many seconds before an event. */
export const LEAD = 1;

const isAdmin = () => feed.user.role === "admin";

export class EventList {
  #filter;
  #choose;
  #cards = new Map();
  #hours = new HourList((cards) => isAdmin() && button("Mark as reviewed", () => this.#review(cards), ".far.plain"));
  #none;
  #older = moreButton("Show older", () => this.#loadOlder());
  #oldest = null;
  #signal;

  /** `filter` has the parameters of /api/events. With `choose`, a click calls that with a time. */
  constructor(filter, choose) {
    this.#filter = filter;
    this.#choose = choose;
    const isFiltered = Object.entries(filter).some(([key, value]) => value && key !== "camera");
    this.#none = empty(isFiltered ? "No event matches these filters." : "No events yet.");
    this.#none.hidden = true;
    this.node = element("div.event-list", {}, this.#hours.node, this.#none, this.#older);
  }

  /** Loads the newest events, and keeps up with more until the signal. It may be called again. */
  follow(signal) {
    this.#signal = signal;
    let timer = null;
    const hear = ({ detail: event }) => {
      if (this.#filter.camera && event.camera !== this.#filter.camera) return;
      // Its marks may have changed since the recorder described it, so the card keeps its own.
      const card = this.#cards.get(event.id);
      card?.update({ ...event, reviewed: card.event.reviewed });
      if (card) return;
      // Only the server knows whether an event passes the filters.
      timer ??= setTimeout(() => {
        timer = null;
        this.#loadNewest().catch(() => {});
      }, 1000 * REFRESH_SECONDS);
    };
    feed.addEventListener("event", hear, { signal });
    return this.#loadNewest();
  }

  async #load(before) {
    const askedAt = performance.now();
    const found = await get(["events"], { ...this.#filter, before, limit: PAGE }, this.#signal);
    // What a card has learnt while the answer was on its way is newer.
    const isNewer = (card) => card?.updatedAt > askedAt;
    return found.map((event) => (isNewer(this.#cards.get(event.id)) ? this.#cards.get(event.id).event : event));
  }

  async #loadNewest() {
    const found = await this.#load(null);
    // If a whole page is new, there may be a hole between it and what is listed.
    if (!found.some(({ id }) => this.#cards.has(id))) {
      this.#cards.clear();
      this.#hours.clear();
      this.#noteEnd(found);
    }
    this.#put(found);
  }

  async #loadOlder() {
    const found = await this.#load(`${this.#oldest.start},${this.#oldest.id}`);
    this.#put(found);
    this.#noteEnd(found);
  }

  #noteEnd(page) {
    this.#oldest = page.at(-1);
    this.#older.hidden = page.length < PAGE;
  }

  #put(events) {
    for (const event of events) {
      if (!this.#cards.has(event.id)) {
        const card = new EventCard(event, this.#choose);
        this.#cards.set(event.id, card);
        this.#hours.add(event.start, card.node);
      }
      this.#cards.get(event.id).update(event);
    }
    this.#none.hidden = this.#cards.size > 0;
  }

  /** Marks an hour's events. The rest of the last hour is loaded first. */
  async #review(holder) {
    while (!this.#older.hidden && holder.contains(this.#cards.get(this.#oldest.id).node)) await this.#loadOlder();
    const cards = [...this.#cards.values()].filter(({ node, event }) => holder.contains(node) && !event.reviewed);
    while (cards.length) await markReviewed(cards.splice(0, MAX_IDS), true);
  }
}

async function markReviewed(cards, reviewed) {
  await send("POST", ["events", "reviewed"], { ids: cards.map(({ event }) => event.id), reviewed });
  cards.forEach((card) => card.update({ reviewed }));
}

class EventCard {
  #picture = element("img", { loading: "lazy", alt: "" });
  #badge = element("span.badge");
  #length = element("span");
  #details = element("p.event-details");
  #reviewed = action("check", "Reviewed", () => markReviewed([this], !this.event.reviewed));
  #protected = action("lock", "Protected", () => this.#toggleProtection());

  constructor(event, choose) {
    this.event = event;
    const { id, camera, start } = event;
    const time = start - LEAD;
    const isFault = !ALERT_KINDS.includes(event.kind);
    const onclick = (click) => {
      if (choose && camera) {
        click.preventDefault();
        choose(time);
      }
      if (isAdmin() && !this.event.reviewed) return markReviewed([this], true);
    };
    this.#picture.onerror = this.#picture.onload = ({ type }) => (this.#picture.style.visibility = type === "error" ? "hidden" : "");
    const anchor = element(
      "a.event",
      { href: camera ? link("playback", { camera, time: time.toFixed(2) }) : link("health"), onclick },
      element("div.thumbnail", {}, this.#picture, isFault && element("span.problem", {}, event.label), this.#badge),
      element("p", {}, element("b", {}, camera || "All cameras"), element("time", {}, clock(start))),
    );
    const download = element("a.action", { href: address(["events", id, "clip"]), download: true, title: "Download", "aria-label": "Download" }, icon("download"));
    const actions = element("span.event-actions", {}, this.#reviewed, camera ? [download, this.#protected] : null);
    this.node = element("div.event-card", { "data-id": id }, anchor, element("div.event-foot", {}, this.#length, actions), this.#details);
  }

  /** Takes the fields that have changed. */
  update(changes) {
    const event = { ...this.event, ...changes };
    this.event = event;
    this.updatedAt = performance.now();
    const labels = labelNames(event.labels);
    this.#badge.dataset.kind = labels ? "labelled" : event.kind;
    setText(this.#badge, labels || KINDS[event.kind]);
    setText(this.#length, event.end === null ? "Ongoing" : duration(event.end - event.start));
    const details = ALERT_KINDS.includes(event.kind) ? [event.label, ...event.zones, !event.alert && "no alert", event.label_problem] : [];
    setText(this.#details, details.filter(Boolean).join(" · "));
    this.node.classList.toggle("reviewed", event.reviewed);
    this.#reviewed.ariaPressed = event.reviewed;
    this.#protected.ariaPressed = Boolean(event.protected);
    // A viewer sees the marks that are set, and changes none.
    for (const mark of [this.#reviewed, this.#protected]) {
      mark.disabled = !isAdmin();
      mark.hidden = mark.disabled && mark.ariaPressed === "false";
    }
    // An event's best picture is known only at its end. The fragment makes the browser ask again.
    const src = `${address(["events", event.id, "thumbnail"], { crop: true })}#${event.end ?? ""}`;
    if (event.camera && this.#picture.getAttribute("src") !== src) this.#picture.src = src;
  }

  async #toggleProtection() {
    const { id } = this.event;
    if (!this.event.protected) {
      await send("POST", ["events", id, "protect"]);
      this.update({ protected: true });
    } else if (confirm("Remove the protection? Retention may then delete this footage at once.")) {
      await send("DELETE", ["protected", id]);
      this.update({ protected: false });
    }
  }
}

const action = (shape, words, onclick) => element("button.action", { type: "button", title: words, "aria-label": words, onclick }, icon(shape));
