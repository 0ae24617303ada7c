// A shape has its corners in shares of the picture. A motion mask has no name.

const NEAR_PIXELS = 10;
const SVG = "http://www.w3.org/2000/svg";

const byId = (id) => document.getElementById(id);
const picture = byId("picture");
const shapes = JSON.parse(byId("shapes").textContent);
let corners = [];
let pressed = null;

const clamped = (share) => Number(Math.min(Math.max(share, 0), 1).toFixed(4));

function placeOf(event) {
  const { left, top, width, height } = picture.getBoundingClientRect();
  return [clamped((event.clientX - left) / width), clamped((event.clientY - top) / height)];
}

function pixelsApart([x0, y0], [x1, y1]) {
  return [Math.abs(x1 - x0) * picture.clientWidth, Math.abs(y1 - y0) * picture.clientHeight];
}

const isNear = (first, second) => Math.hypot(...pixelsApart(first, second)) < NEAR_PIXELS;
const isDrag = (place) => pressed && !corners.length && !isNear(pressed, place);
const rectangle = ([x0, y0], [x1, y1]) => [[x0, y0], [x1, y0], [x1, y1], [x0, y1]];

function add(outline) {
  let number = 1;
  while (shapes.some((shape) => shape.name === `zone${number}`)) number += 1;
  shapes.push({ name: byId("zone").checked ? `zone${number}` : null, corners: outline });
  corners = [];
  showList();
}

function optionOf({ name, corners }) {
  const numbers = corners.flat().map(clamped).join(",");
  if (name === null) return `--ignore ${numbers}`;
  // These characters need no quotes in any shell.
  const word = name.trim().replace(/[^\p{L}\p{M}\p{N}_-]+|^-/gu, "_");
  return `--zone ${word ? `${word}=` : ""}${numbers}`;
}

function outlineOf(tag, points, className = "") {
  const element = document.createElementNS(SVG, tag);
  element.setAttribute("points", points.join(" "));
  element.setAttribute("class", className);
  return element;
}

function nameOf({ name, corners }) {
  const label = document.createElement("span");
  label.textContent = name;
  label.style.left = `${100 * clamped(Math.min(...corners.map(([x]) => x)))}%`;
  label.style.top = `${100 * clamped(Math.min(...corners.map(([, y]) => y)))}%`;
  return label;
}

function show(draft = corners) {
  const outlines = shapes.map((shape) =>
    outlineOf("polygon", shape.corners, shape.name === null ? "mask" : ""),
  );
  picture.querySelector("svg").replaceChildren(...outlines, outlineOf("polyline", draft));
  byId("names").replaceChildren(...shapes.filter((shape) => shape.name).map(nameOf));
  byId("options").value = shapes.map(optionOf).join(" ");
}

function rowOf(shape) {
  const row = document.createElement("li");
  if (shape.name === null) {
    row.append("Motion mask");
  } else {
    const name = row.appendChild(document.createElement("input"));
    name.ariaLabel = "Zone's name";
    name.value = shape.name;
    name.oninput = () => {
      shape.name = name.value;
      show();
    };
  }
  const remove = row.appendChild(document.createElement("button"));
  remove.textContent = "Remove";
  remove.onclick = () => {
    shapes.splice(shapes.indexOf(shape), 1);
    showList();
  };
  return row;
}

function showList() {
  byId("list").replaceChildren(...shapes.map(rowOf));
  show();
}

picture.onpointerdown = (event) => {
  if (event.button !== 0) return;
  picture.setPointerCapture(event.pointerId);
  pressed = placeOf(event);
};

picture.onpointermove = (event) => {
  const place = placeOf(event);
  if (isDrag(place)) show([...rectangle(pressed, place), pressed]);
  else show([...corners, place]);
};

picture.onpointerup = (event) => {
  if (!pressed) return;
  const place = placeOf(event);
  if (isDrag(place)) {
    if (Math.min(...pixelsApart(pressed, place)) >= NEAR_PIXELS / 2) add(rectangle(pressed, place));
  } else if (!corners.length || !isNear(corners[0], place)) {
    corners.push(place);
  } else if (corners.length >= 3) {
    add(corners);
  }
  pressed = null;
  show();
};

document.onkeydown = (event) => {
  if (event.key === "Enter" && corners.length >= 3) add(corners);
  if (event.key === "Escape") {
    corners = [];
    pressed = null;
    show();
  }
};

byId("copy").onclick = () => {
  byId("options").select();
  navigator.clipboard?.writeText(byId("options").value);
};

showList();
