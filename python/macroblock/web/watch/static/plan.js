// The site plan, on which a camera lights up while it sees something.

import { address, link, request, send } from "./api.js";
import { button, drag, element, fill, fractionOf, toolbar } from "./dom.js";
import { feed } from "./feed.js";

export async function plan({ user, signal }) {
  const picture = element("img", { alt: "The site plan", draggable: "false" });
  const removeButton = button("Remove the plan", () => confirm("Remove the plan's picture?") && replace("DELETE"));
  const layer = element("div.markers");
  const board = element("div.plan", {}, picture, layer);
  let isArranging = false;
  let isDragging = false;
  let shownLayout = "";

  function draw() {
    const unplaced = feed.cameras.filter(({ position }) => !position);
    const inRow = (camera) => [(unplaced.indexOf(camera) + 1) / (unplaced.length + 1), 0.06];
    // A marker that is replaced under the pointer loses its click, so that is done only at need.
    const layout = JSON.stringify([isArranging, feed.cameras.map(({ name, position }) => [name, position])]);
    if (layout !== shownLayout && !isDragging) {
      shownLayout = layout;
      fill(layer, feed.cameras.map((camera) => marker(camera, camera.position ?? inRow(camera))));
    }
    for (const node of layer.children) {
      node.dataset.kind = feed.camera(node.textContent)?.health.state;
      node.classList.toggle("alarmed", feed.isAlarmed(node.textContent));
    }
  }

  function marker({ name }, position) {
    const place = ([x, y]) => Object.assign(node.style, { left: `${100 * x}%`, top: `${100 * y}%` });
    const onpointerdown = (down) => {
      if (!isArranging) return;
      isDragging = true;
      drag(down, (move) => place(fractionOf(board, move)), (up) => {
        isDragging = false;
        return send("PATCH", ["cameras", name], { position: fractionOf(board, up) });
      });
    };
    const href = !isArranging && link("live", { camera: name });
    const node = element("a.marker", { href, onpointerdown }, element("i"), name);
    place(position);
    return node;
  }

  function arrange({ target }) {
    isArranging = board.classList.toggle("arranging");
    isDragging = false;
    target.setAttribute("aria-pressed", isArranging);
    draw();
  }

  async function load() {
    const blob = await (await request(address(["plan"]), { signal })).blob();
    URL.revokeObjectURL(picture.src);
    picture.src = URL.createObjectURL(blob);
    removeButton.hidden = blob.type.includes("svg"); // Only the stand-in for a plan is a drawing.
  }

  async function replace(method, body) {
    await request(address(["plan"]), { method, body });
    await load();
  }

  await load();
  signal.addEventListener("abort", () => URL.revokeObjectURL(picture.src));
  feed.follow(signal, draw);
  if (user.role !== "admin") return [board];
  const onchange = ({ target }) => target.files[0] && replace("PUT", target.files[0]);
  const chooser = element("input", { type: "file", accept: "image/png,image/jpeg,image/webp", hidden: true, onchange });
  const tools = toolbar(
    element("button", { "aria-pressed": "false", onclick: arrange }, "Move cameras"),
    button("Upload a plan", () => chooser.click()),
    removeButton,
    chooser,
  );
  tools.classList.add("tools");
  return [tools, board];
}
