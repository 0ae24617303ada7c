// Makes elements. Text only ever becomes text nodes, so no name can be taken for markup.

export function element(tagAndClasses, attributes = {}, ...children) {
  const [tag, ...classes] = tagAndClasses.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), reporting(value));
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, ...children);
}

/** Children that are false or null are left out. */
export function fill(node, ...children) {
  node.replaceChildren(...children.flat().filter((child) => child !== false && child != null));
  return node;
}

/** Leaves the node alone if it has these words, so that nothing is laid out or announced again. */
export function setText(node, words) {
  if (node.textContent !== words) node.textContent = words;
}

export const button = (words, onclick, classes = "") =>
  element(`button${classes}`, { type: "button", onclick }, words);

export const SVG = "http://www.w3.org/2000/svg";
const ICONS = {
  check: "M12 2.5a9.5 9.5 0 1 0 0 19 9.5 9.5 0 0 0 0-19M7.5 12.5l3 3 6-6.5",
  download: "M12 3v12M7 10.5l5 5 5-5M4 20.5h16",
  lock: "M5 10.5h14v10H5zM8 10.5V7a4 4 0 0 1 8 0v3.5",
};

export function icon(name) {
  const node = document.createElementNS(SVG, "svg");
  const path = node.appendChild(document.createElementNS(SVG, "path"));
  node.setAttribute("viewBox", "0 0 24 24");
  node.classList.add("icon");
  path.setAttribute("d", ICONS[name]);
  return node;
}

/** Gives checkboxes for `choices`, as `select` takes them. `onChange` is given the ticked values. */
export function checklist(words, choices, chosen, onChange) {
  const boxes = choices.map(([value]) => element("input", { type: "checkbox", value, checked: chosen.includes(value) }));
  const onchange = () => onChange(boxes.filter((box) => box.checked).map((box) => box.value));
  const labels = choices.map(([, name], index) => element("label.flag", {}, boxes[index], name));
  return element("div.toolbar.checklist", { role: "group", "aria-label": words, onchange }, labels);
}

export const field = (words, control, hint) =>
  element("label.field", {}, element("span", {}, words), control, hint && element("small", {}, hint));

export const toolbar = (...children) => element("div.toolbar", {}, ...children);

export const empty = (...words) => element("p.empty", {}, ...words);

export const card = (title, ...children) =>
  element("section.card", {}, element("h2", {}, title), ...children);

/** `choices` are pairs of a value and its words. */
export function select(attributes, choices, chosen) {
  const options = choices.map(([value, words]) =>
    element("option", { value, selected: String(value) === String(chosen) }, words),
  );
  return element("select", attributes, options);
}

/** `submit` is given the values by their names. */
export function form(classes, submit, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    return submit(Object.fromEntries(new FormData(event.target)), event.target);
  };
  return element(`form${classes}`, { onsubmit }, ...children);
}

export function dialog(classes, ...children) {
  const node = element(`dialog${classes}`, { onclose: () => node.remove() }, ...children);
  document.body.append(node);
  node.showModal();
  return node;
}

let toastTimer;

export function toast(words, isFault = false) {
  const node = document.getElementById("toast");
  node.textContent = words;
  node.classList.toggle("fault", isFault);
  node.hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (node.hidden = true), isFault ? 10_000 : 2500);
}

/** The same action, with any failure shown to the user. */
export const reporting = (action) => async (...given) => {
  try {
    await action(...given);
  } catch (error) {
    if (error.name !== "AbortError") toast(error.message, true);
  }
};

/** Now, and then every so many seconds while the page is in view, until the signal. */
export function repeat(seconds, signal, action) {
  const timer = setInterval(() => document.hidden || action().catch(() => {}), 1000 * seconds);
  signal.addEventListener("abort", () => clearInterval(timer));
  return action();
}

export const clamp = (value, min, max) => Math.min(Math.max(value, min), max);

/** Where a pointer is, in fractions of an element. */
export function fractionOf(node, event) {
  const { left, top, width, height } = node.getBoundingClientRect();
  const fractions = [(event.clientX - left) / width, (event.clientY - top) / height];
  return fractions.map((fraction) => Math.round(1e4 * clamp(fraction, 0, 1)) / 1e4);
}

/** Follows a pointer that has gone down, until it is lifted. */
export function drag(down, move, drop = () => {}) {
  const dragging = new AbortController();
  const listen = (type, action) => addEventListener(type, action, { signal: dragging.signal });
  down.preventDefault();
  listen("pointermove", move);
  listen("pointercancel", () => dragging.abort());
  listen("pointerup", (up) => {
    dragging.abort();
    reporting(drop)(up);
  });
}
