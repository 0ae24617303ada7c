// Draws zones and motion masks over a camera's live picture. Corners are fractions of the picture.

import { SVG, button, checklist, drag, element, fill, fractionOf, select, toolbar } from "./dom.js";
import { feed } from "./feed.js";
import { LABELS, STATES } from "./format.js";
import { liveScreen } from "./screen.js";

const HINT = "With no zone, the whole picture counts. Drag a corner to move it.";

const DRAWING_HINT = "Click or tap each corner, and then the first one again to close the shape.";

/** Returns the picture and the tools as elements, with functions that read what has been drawn. */
export function zoneEditor(camera, settings, signal) {
  const labels = new Map(Object.entries(settings.zone_labels));
  // A motion mask is a shape with no name.
  const shapes = structuredClone([
    ...Object.entries(settings.zones).map(([name, corners]) => ({ name, corners, labels: labels.get(name) ?? null })),
    ...settings.ignore.map((corners) => ({ name: null, corners })),
  ]);
  let saved = JSON.stringify(shapes);
  let growing = null;
  const outlines = document.createElementNS(SVG, "svg");
  outlines.setAttribute("viewBox", "0 0 1 1");
  outlines.setAttribute("preserveAspectRatio", "none");
  const [handles, list, hint] = [element("div.markers"), element("ul.shapes"), element("p.quiet")];
  const names = element("div.markers.names");
  const problem = element("p.problem", { role: "status" });
  const canvas = liveScreen(camera, signal);
  const board = element("div.zones", { onpointerdown: addCorner }, canvas, outlines, names, handles, problem);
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
    fill(names, shapes.filter(({ corners }) => corners.length > 2).map(nameTag));
    board.classList.toggle("drawing", Boolean(growing));
    done.hidden = !growing;
    hint.textContent = growing ? DRAWING_HINT : HINT;
  }

  function handle(shape, corner) {
    const move = (event) => {
      corner.splice(0, 2, ...fractionOf(board, event));
      draw();
    };
    const closesShape = shape === growing && corner === shape.corners[0] && shape.corners.length > 2;
    const node = element("i.handle", { onpointerdown: (down) => (closesShape ? begin(null) : drag(down, move)) });
    node.classList.toggle("closing", closesShape);
    node.classList.toggle("ignored", shape.name === null);
    Object.assign(node.style, { left: `${100 * corner[0]}%`, top: `${100 * corner[1]}%` });
    return node;
  }

  function listShapes() {
    fill(list, shapes.map((shape) => {
      const oninput = ({ target }) => {
        shape.name = target.value.trim();
        draw();
      };
      const name = shape.name === null ? element("span", {}, "Motion mask") : element("input", { value: shape.name, "aria-label": "Zone name", oninput });
      const remove = () => {
        shapes.splice(shapes.indexOf(shape), 1);
        growing = growing === shape ? null : growing;
        draw();
        listShapes();
      };
      return element("li", {}, name, shape.name !== null && labelChoice(shape), button("Remove", remove));
    }));
  }

  /** Ends any drawing, and returns the settings `zones`, `zone_labels` and `ignore`. */
  function finish() {
    begin(null);
    const named = shapes.filter(({ name }) => name !== null);
    if (new Set(named.map(({ name }) => name)).size < named.length) throw new Error("two zones have the same name");
    return {
      zones: Object.fromEntries(named.map(({ name, corners }) => [name, corners])),
      zone_labels: Object.fromEntries(named.filter(({ labels }) => labels).map(({ name, labels }) => [name, labels])),
      ignore: shapes.filter(({ name }) => name === null).map(({ corners }) => corners),
    };
  }

  begin(null);
  feed.follow(signal, () => {
    const health = feed.camera(camera)?.health;
    board.style.setProperty("--shape", feed.shapeOf(camera));
    const isLive = !health || health.state === "live";
    problem.textContent = isLive ? "" : [STATES[health.state], health.problem].filter(Boolean).join(": ");
  });
  const tools = toolbar(
    button("Draw a zone", () => begin({ name: freeName(), corners: [], labels: null })),
    button("Draw a motion mask", () => begin({ name: null, corners: [] })),
    done,
  );
  return {
    picture: board,
    canvas,
    tools: element("div.stack", {}, tools, hint, list),
    finish,
    isChanged: () => JSON.stringify(shapes) !== saved,
    markSaved: () => (saved = JSON.stringify(shapes)),
  };
}

/** A zone's `labels` are null if it alerts as its camera does, and empty if any motion alerts. */
function labelChoice(shape) {
  const rules = [["camera", "Alerts as the camera does"], ["any", "Alerts on any motion"], ["only", "Alerts only on…"]];
  const holder = element("div");
  const showLabels = () =>
    fill(holder, rule.value === "only" && checklist("Labels of this zone", Object.entries(LABELS), shape.labels, (chosen) => (shape.labels = chosen)));
  const onchange = () => {
    shape.labels = { camera: null, any: [], only: ["person"] }[rule.value];
    showLabels();
  };
  const rule = select({ "aria-label": "Alerts of this zone", onchange }, rules, shape.labels ? (shape.labels.length ? "only" : "any") : "camera");
  showLabels();
  return element("div.toolbar.needs-labels", {}, rule, holder);
}

function nameTag({ name, corners }) {
  const middle = (axis) => `${(100 * corners.reduce((sum, corner) => sum + corner[axis], 0)) / corners.length}%`;
  const node = element("b", {}, name ?? "Motion mask");
  Object.assign(node.style, { left: middle(0), top: middle(1) });
  return node;
}

function outline({ name, corners }) {
  const polygon = document.createElementNS(SVG, "polygon");
  polygon.setAttribute("points", corners.join(" "));
  polygon.classList.toggle("ignored", name === null);
  return polygon;
}
