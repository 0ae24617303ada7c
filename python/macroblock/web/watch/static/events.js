// The events, newest first, under their filters. The address holds the filters.

import { link } from "./api.js";
import { element, select, toolbar } from "./dom.js";
import { EventList } from "./event-list.js";
import { feed } from "./feed.js";
import { KINDS, LABELS, TIME_ZONE, fromInput } from "./format.js";

// A length is the shortest and the longest in seconds, either of which may be left out.
const LENGTHS = [["2-", "2 s or longer"], ["5-", "5 s or longer"], ["15-", "15 s or longer"], ["60-", "1 min or longer"], ["-2", "Up to 2 s"]];
const SHOWN = [["new", "Not reviewed"], ["reviewed", "Reviewed"], ["alerts", "Alerts only"]];

let areFiltersOpen = false;

export async function events({ values, signal, memory }) {
  const isReturn = Boolean(memory.list);
  memory.list ??= new EventList(filterOf(values));
  const loading = memory.list.follow(signal);
  if (isReturn) loading.catch(() => {}); // The list is shown as it was left, and then catches up.
  else await loading;
  return [filterBar(values), memory.list.node];
}

/** Turns the address's values into the parameters of /api/events. */
function filterOf({ camera, kind, object, zone, length, from, to, until, show }) {
  const [shortest, longest] = length?.split("-") ?? [];
  const hours = (from || to) && `${from || "00:00"}-${to || "24:00"}`;
  return {
    camera,
    kind,
    object,
    zone,
    min_duration: shortest,
    max_duration: longest,
    hours,
    timezone: hours && TIME_ZONE,
    end: until && fromInput(`${until}T23:59:59.999`),
    reviewed: { new: "false", reviewed: "true" }[show],
    alert: show === "alerts" ? "true" : null,
  };
}

function filterBar(values) {
  const apply = ({ target }) => {
    const changes = { [target.name]: target.value };
    if (target.name === "camera") changes.zone = null;
    location.hash = link("events", { ...values, ...changes });
  };
  const choice = (name, words, any, choices) =>
    select({ name, "aria-label": words, onchange: apply, "data-set": Boolean(values[name]) }, [["", any], ...choices], values[name] ?? "");
  // A time or a date changes with each digit that is typed, so it is applied when that pauses.
  let timer;
  const onchange = (event) => {
    clearTimeout(timer);
    timer = setTimeout(() => bar.isConnected && apply(event), 600);
  };
  const input = (name, words, type) =>
    element("input", { name, type, value: values[name], "aria-label": words, onchange, "data-set": Boolean(values[name]) });
  const pairs = (names) => [...new Set(names.filter(Boolean))].map((name) => [name, name]);
  const cameras = feed.cameras.filter(({ name }) => !values.camera || name === values.camera);
  const zones = pairs([...cameras.flatMap((camera) => camera.zones), values.zone]);
  const count = Object.keys(values).filter((name) => name !== "camera").length;
  const toggle = ({ target }) => (target.ariaExpanded = areFiltersOpen = !areFiltersOpen);
  const bar = toolbar(
    choice("camera", "Camera", "All cameras", pairs([...feed.cameras.map(({ name }) => name), values.camera])),
    element("button.narrow-only", { "aria-expanded": String(areFiltersOpen), onclick: toggle }, count ? `Filters (${count})` : "Filters"),
    element(
      "div.more-filters",
      {},
      choice("object", "Label", "All labels", Object.entries(LABELS)),
      zones.length > 0 && choice("zone", "Zone", "All zones", zones),
      choice("length", "Length", "Any length", LENGTHS),
      choice("kind", "Kind", "All kinds", Object.entries(KINDS)),
      choice("show", "Status", "Any status", SHOWN),
      element("span.quiet", {}, "Between", input("from", "From time of day", "time"), "and", input("to", "To time of day", "time")),
      element("span.quiet", {}, "Up to", input("until", "Last day", "date")),
      count > 0 && element("a", { href: link("events", { camera: values.camera }) }, "Clear"),
    ),
  );
  bar.classList.add("filters");
  return bar;
}
