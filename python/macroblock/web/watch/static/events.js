// The list of events, newest first.

import { address, get, link, send } from "./api.js";
import { button, element, empty, select, toolbar } from "./dom.js";
import { feed } from "./feed.js";
import { KINDS, clock, day, fromInput, duration } from "./format.js";

const PAGE = 48;
const LEAD = 1; // seconds of playback before an event

export async function events({ values, signal }) {
  const { camera, kind, until } = values;
  const onchange = ({ target }) => (location.hash = link("events", { ...values, [target.name]: target.value }));
  const names = feed.cameras.map(({ name }) => [name, name]);
  const end = until ? fromInput(`${until}T23:59:59.999`) : null;
  const list = await eventList({ camera, kind, end }, signal);
  const filters = toolbar(
    select({ name: "camera", "aria-label": "Camera", onchange }, [["", "All cameras"], ...names], camera),
    select({ name: "kind", "aria-label": "Kind", onchange }, [["", "All kinds"], ...Object.entries(KINDS)], kind),
    element("label", {}, "Up to ", element("input", { name: "until", type: "date", value: until, onchange })),
  );
  return [filters, list];
}

/** It keeps itself up to date. With `choose`, a click calls that instead of leaving the view. */
export async function eventList(filter, signal, choose) {
  const list = element("div.events");
  const cards = new Map();
  const none = empty("No events yet.");
  const older = button("Show older", () => load(oldest));
  let oldest = filter.end;
  const protectedIds = new Set((await get(["protected"], {}, signal)).map(({ id }) => id));

  function put(event) {
    const card = element("div.event-card", {}, cardFor(event, choose), protectButton(event, protectedIds));
    card.start = event.start;
    cards.get(event.id)?.remove();
    list.insertBefore(card, [...list.children].find(({ start }) => start < event.start) ?? null);
    cards.set(event.id, card);
    none.hidden = true;
  }

  async function load(end) {
    const found = await get(["events"], { ...filter, end, limit: PAGE }, signal);
    found.filter(({ id }) => !cards.has(id)).forEach(put); // what the feed said meanwhile is newer
    // A sensor's events at its cameras share their start, and a page may end among them.
    oldest = found.at(-1)?.start + (found[0]?.start > found.at(-1)?.start ? 1e-6 : 0);
    older.hidden = found.length < PAGE;
  }

  const hear = ({ detail: event }) => {
    const fits = ["camera", "kind"].every((key) => !filter[key] || filter[key] === event[key]);
    if (fits && event.start < (filter.end ?? Infinity)) put(event);
  };
  feed.addEventListener("event", hear, { signal });
  await load(oldest);
  return element("div.event-list", {}, list, none, older);
}

function cardFor(event, choose) {
  const time = event.start - LEAD;
  const onclick = (click) => {
    if (!choose || !event.camera) return;
    click.preventDefault();
    choose(time);
  };
  const facts = [event.end === null ? "in progress" : duration(event.end - event.start), event.label, ...event.zones];
  const href = event.camera ? link("playback", { camera: event.camera, time: time.toFixed(2) }) : link("health");
  return element(
    "a.event",
    { href, onclick, title: event.label },
    element("div.thumbnail", {}, thumbnailFor(event), element("span.badge", { "data-kind": event.kind }, KINDS[event.kind])),
    element("p", {}, element("b", {}, event.camera || "All cameras"), element("time", {}, clock(event.start))),
    element("p.quiet", {}, element("span", {}, facts.filter(Boolean).join(" · ")), element("span", {}, day(event.start))),
  );
}

/** An admin toggles an event's protection with it. A viewer sees only whether it is protected. */
function protectButton({ id, camera }, protectedIds) {
  const isAdmin = feed.user.role === "admin";
  if (!camera || !(isAdmin || protectedIds.has(id))) return null;
  const node = button("", toggle, ".protect");
  node.disabled = !isAdmin;

  function draw() {
    node.textContent = protectedIds.has(id) ? "Protected" : "Protect";
    node.setAttribute("aria-pressed", protectedIds.has(id));
  }

  async function toggle() {
    if (!protectedIds.has(id)) {
      await send("POST", ["events", id, "protect"]);
      protectedIds.add(id);
    } else if (confirm("Remove the protection? Retention may then delete this footage at once.")) {
      await send("DELETE", ["protected", id]);
      protectedIds.delete(id);
    }
    draw();
  }

  draw();
  return node;
}

function thumbnailFor(event) {
  if (!event.camera) return null;
  const src = address(["events", event.id, "thumbnail"]);
  const onerror = () => picture.remove();
  const picture = element("img", { loading: "lazy", alt: "", src, onerror });
  return picture;
}
