// Draws zones and motion masks over a camera's live picture. Corners are fractions of the picture.

import { button, drag, element, fill, fractionOf, toolbar } from "./dom.js";
import { liveScreen } from "./screen.js";

const SVG = "http://www.w3.org/2000/svg";
const HINT = "With no zone, the whole picture counts. Drag a corner to move it.";

/** Gives its element, and a function that gives the settings `zones` and `ignore`. */
export function zoneEditor(camera, settings, signal) {
  // A motion mask is a shape with no name.
  const shapes = structuredClone([
    ...Object.entries(settings.zones).map(([name, corners]) => ({ name, corners })),
    ...settings.ignore.map((corners) => ({ name: null, corners })),
  ]);
  let growing = null;
  const outlines = document.createElementNS(SVG, "svg");
  outlines.setAttribute("viewBox", "0 0 1 1");
  outlines.setAttribute("preserveAspectRatio", "none");
  const [handles, list, hint] = [element("div.markers"), element("ul.shapes"), element("p.quiet")];
  const board = element("div.zones", { onpointerdown: addCorner }, liveScreen(camera, signal), outlines, handles);
  const done = button("Done", () => begin(null), ".primary");

  function addCorner(down) {
    if (!growing || down.target.matches(".handle")) return;
    growing.corners.push(fractionOf(board, down));
    draw();
  }

  function begin(shape) {
    if (growing?.corners.length < 3) shapes.splice(shapes.indexOf(growing), 1);
    growing = shape;
    if (shape) shapes.push(shape);
    draw();
    listShapes();
  }

  function freeName() {
    for (let number = 1; ; number++) if (!shapes.some(({ name }) => name === `zone ${number}`)) return `zone ${number}`;
  }

  function draw() {
    fill(outlines, shapes.map(outline));
    fill(handles, shapes.flatMap((shape) => shape.corners.map((corner) => handle(shape, corner))));
    board.classList.toggle("drawing", Boolean(growing));
    done.hidden = !growing;
    hint.textContent = growing ? "Click or tap three corners or more, then Done." : HINT;
  }

  function handle(shape, corner) {
    const move = (event) => {
      corner.splice(0, 2, ...fractionOf(board, event));
      draw();
    };
    const node = element("i.handle", { onpointerdown: (down) => drag(down, move) });
    node.classList.toggle("ignored", shape.name === null);
    Object.assign(node.style, { left: `${100 * corner[0]}%`, top: `${100 * corner[1]}%` });
    return node;
  }

  function listShapes() {
    fill(list, shapes.map((shape) => {
      const oninput = ({ target }) => (shape.name = target.value.trim());
      const name = shape.name === null ? element("span", {}, "Motion mask") : element("input", { value: shape.name, "aria-label": "Zone name", oninput });
      const remove = () => {
        shapes.splice(shapes.indexOf(shape), 1);
        growing = growing === shape ? null : growing;
        draw();
        listShapes();
      };
      return element("li", {}, name, button("Remove", remove));
    }));
  }

  function chosen() {
    begin(null);
    const named = shapes.filter(({ name }) => name !== null);
    if (new Set(named.map(({ name }) => name)).size < named.length) throw new Error("two zones have the same name");
    return {
      zones: Object.fromEntries(named.map(({ name, corners }) => [name, corners])),
      ignore: shapes.filter(({ name }) => name === null).map(({ corners }) => corners),
    };
  }

  begin(null);
  const tools = toolbar(
    button("Draw a zone", () => begin({ name: freeName(), corners: [] })),
    button("Draw a motion mask", () => begin({ name: null, corners: [] })),
    done,
  );
  return [element("div.stack", {}, board, tools, hint, list), chosen];
}

function outline({ name, corners }) {
  const polygon = document.createElementNS(SVG, "polygon");
  polygon.setAttribute("points", corners.join(" "));
  polygon.classList.toggle("ignored", name === null);
  return polygon;
}
