// Lets the user draw a box on a picture. A box is left, top, width and height, as fractions.

import { clamp, drag, element, fractionOf } from "./dom.js";

const MIN_SIDE = 0.01;
const TAP_SIDE = 0.1; // A tap, which has no size, gives a box with sides of this length.
const KEY_STEP = 0.02;
const ARROWS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [1, -1], ArrowDown: [1, 1] };

export function placeBox(node, [left, top, width, height]) {
  const percent = (fraction) => `${100 * fraction}%`;
  Object.assign(node.style, { left: percent(left), top: percent(top), width: percent(width), height: percent(height) });
  return node;
}

/** Gives a box of this shape that lies inside the picture, as near as can be to where it was. */
export function keptInside([left, top, width, height]) {
  const sides = [width, height].map((side) => clamp(side, MIN_SIDE, 1));
  const box = [clamp(left, 0, 1 - sides[0]), clamp(top, 0, 1 - sides[1]), ...sides];
  return box.map((fraction) => Math.floor(1e4 * fraction + 1e-6) / 1e4);
}

/** Gives the picture with `box` on it, which may be null. `onDrawn` is called with each new box. */
export function boxBoard(picture, box, onDrawn) {
  const outline = element("div.search-box", { hidden: true });
  const help = "Drag a box. With the keyboard, the arrows move it, Shift and the arrows size it, and Enter searches.";
  const board = element("div.box-board", { tabindex: 0, role: "application", "aria-label": help, onpointerdown, onkeydown }, picture, outline);

  function show(next) {
    box = next;
    outline.hidden = false;
    placeBox(outline, box);
  }

  function onpointerdown(down) {
    if (down.button) return;
    const [x, y] = fractionOf(board, down);
    const boxTo = (event) => {
      const [toX, toY] = fractionOf(board, event);
      return [Math.min(x, toX), Math.min(y, toY), Math.abs(toX - x), Math.abs(toY - y)];
    };
    const drop = (up) => {
      const drawn = boxTo(up);
      const isTap = Math.max(drawn[2], drawn[3]) < MIN_SIDE;
      show(keptInside(isTap ? [x - TAP_SIDE / 2, y - TAP_SIDE / 2, TAP_SIDE, TAP_SIDE] : drawn));
      return onDrawn(box);
    };
    drag(down, (move) => show(boxTo(move)), drop);
  }

  function onkeydown(event) {
    if (event.key === "Enter" && box) return onDrawn(box);
    if (!ARROWS[event.key]) return;
    event.preventDefault();
    const [axis, way] = ARROWS[event.key];
    const next = [...(box ?? [0.4, 0.4, 0.2, 0.2])];
    next[event.shiftKey ? axis + 2 : axis] += way * KEY_STEP;
    show(keptInside(next));
  }

  if (box) show(box);
  return board;
}
