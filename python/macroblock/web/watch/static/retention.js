// The retention settings, with an estimate of how many days of footage will fit.

import { get, link, send } from "./api.js";
import { card, element, field, fill, form, repeat, toast } from "./dom.js";
import { amount, duration } from "./format.js";

const DAY = 86_400;
const GIGABYTE = 1e9;
const FIELDS = [
  ["max_age", "Keep footage (days)", DAY],
  ["event_max_age", "Keep footage with events (days)", DAY],
  ["max_size", "Maximum size (GB)", GIGABYTE],
];

/** `placeholder` says what an empty field means. */
export function retentionFields(settings, placeholder) {
  return FIELDS.map(([name, words, unit]) => {
    const value = settings[name] && Number((settings[name] / unit).toPrecision(6));
    return field(words, element("input", { name, value, placeholder, type: "number", min: 0, step: "any", "data-unit": unit }));
  });
}

/** Returns a field's value as the file would spell it, or null if it is empty. */
export function retentionValue(control) {
  if (control.value === "") return null;
  return `${Number(control.valueAsNumber.toFixed(6))}${Number(control.dataset.unit) === DAY ? "d" : "GB"}`;
}

export async function retentionForm(signal, guard) {
  let storage = await get(["storage"], {}, signal);
  const estimate = element("p.estimate", { role: "status" });
  const rules = element("div.stack.quiet");
  const touched = new Set();

  function draw() {
    const { max_size: size, max_age: age } = node.elements;
    const space = Math.min(size.valueAsNumber * GIGABYTE || Infinity, storage.capacity);
    const seconds = (DAY * space) / storage.bytes_per_day;
    const isShort = seconds < age.valueAsNumber * DAY;
    estimate.classList.toggle("warning", isShort);
    estimate.textContent = storage.bytes_per_day
      ? `At ${amount(storage.bytes_per_day, "B")} a day, ${isShort ? "only " : ""}about ${duration(seconds)} of footage will fit in ${amount(space, "B")}.`
      : `There is space for ${amount(space, "B")}. How many days that is will show once there is some footage.`;
    const held = storage.held_deletion && element("a", { href: link("health") }, "A deletion is on hold. Review it in Health.");
    fill(rules, storage.retention.map((line) => element("p", {}, line)), held);
  }

  async function save() {
    const changes = [...touched].map((key) => [key, retentionValue(node.elements[key])]);
    storage = await send("PATCH", ["storage"], Object.fromEntries(changes));
    touched.clear();
    draw();
    toast("Saved");
  }

  const node = form(".narrow", save, card("Retention", retentionFields(storage, "No limit"), estimate, element("button.primary", {}, "Save"), rules));
  node.addEventListener("input", ({ target }) => {
    touched.add(target.name);
    draw();
  });
  guard(() => touched.size > 0);
  await repeat(3, signal, async () => {
    storage = await get(["storage"], {}, signal);
    draw();
  });
  return node;
}
