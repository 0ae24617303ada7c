// The wheel and the pinch, digital zoom, and full screen.

import { clamp, element } from "./dom.js";

const MAX_ZOOM = 12;
const DRAG_PIXELS = 5;

/**
 * Calls `zoom(factor, x, y)` at the wheel or a pinch, with the point in the window's pixels.
 * It calls `move(across, down)` as a pinch moves. It gives the pointers that are down.
 */
export function onZoom(node, zoom, move) {
  const pointers = new Map();
  const spread = () => {
    const [first, second] = [...pointers.values()];
    const distance = Math.hypot(first.clientX - second.clientX, first.clientY - second.clientY);
    return { distance: Math.max(distance, 1), x: (first.clientX + second.clientX) / 2, y: (first.clientY + second.clientY) / 2 };
  };
  node.addEventListener("pointerdown", (event) => pointers.set(event.pointerId, event), true);
  node.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return;
    const before = pointers.size === 2 && spread();
    pointers.set(event.pointerId, event);
    if (!before) return;
    const after = spread();
    move(after.x - before.x, after.y - before.y);
    zoom(after.distance / before.distance, after.x, after.y);
  });
  for (const type of ["pointerup", "pointercancel", "pointerleave"]) {
    node.addEventListener(type, (event) => pointers.delete(event.pointerId));
  }
  const onWheel = (event) => {
    event.preventDefault();
    const unit = event.deltaMode ? 30 : 1; // Firefox may count lines.
    if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) move(-event.deltaX * unit, 0);
    // A pinch on a touchpad comes as a small turn of the wheel with Ctrl held.
    else zoom(Math.exp((-event.deltaY * unit) / (event.ctrlKey ? 100 : 400)), event.clientX, event.clientY);
  };
  node.addEventListener("wheel", onWheel, { passive: false });
  return pointers;
}

/** Wraps pictures so that the wheel or a pinch magnifies them, and a drag moves them. */
export function zoomable(...children) {
  const content = element("div.zoomed", {}, ...children);
  const frame = element("div.zoom-frame", {}, content);
  let [scale, left, top] = [1, 0, 0];
  let dragged = 0;

  function move(across, down) {
    left = clamp(left + across / frame.clientWidth, 1 - scale, 0);
    top = clamp(top + down / frame.clientHeight, 1 - scale, 0);
    content.style.transform = `translate(${100 * left}%, ${100 * top}%) scale(${scale})`;
    frame.classList.toggle("magnified", scale > 1);
  }

  function zoom(factor, x, y) {
    const box = frame.getBoundingClientRect();
    const [pointX, pointY] = x === undefined ? [0.5, 0.5] : [(x - box.left) / box.width, (y - box.top) / box.height];
    const next = clamp(scale * factor, 1, MAX_ZOOM);
    left = pointX - ((pointX - left) * next) / scale;
    top = pointY - ((pointY - top) * next) / scale;
    scale = next;
    move(0, 0);
  }

  const pointers = onZoom(frame, zoom, move);
  let last = null;
  frame.addEventListener("pointerdown", (event) => {
    last = event;
    dragged = 0;
  });
  frame.addEventListener("pointermove", (event) => {
    if (pointers.size === 1 && event.pointerId === last?.pointerId && scale > 1) {
      const [across, down] = [event.clientX - last.clientX, event.clientY - last.clientY];
      dragged += Math.hypot(across, down);
      move(across, down);
    }
    last = event;
  });
  // The click that ends a drag is no click on the picture.
  frame.addEventListener("click", (event) => dragged > DRAG_PIXELS && event.stopPropagation(), true);
  frame.addEventListener("dragstart", (event) => event.preventDefault());
  return { node: frame, zoom };
}

export function toggleFullScreen(node) {
  if (document.fullscreenElement) return document.exitFullscreen();
  // An iPhone gives the full screen only to a video.
  return node.requestFullscreen ? node.requestFullscreen() : node.querySelector("video")?.webkitEnterFullscreen?.();
}

/** `actions` maps each key to what it does. Keys that are meant for a control are left to it. */
export function onKeys(actions, signal) {
  const onKey = (event) => {
    const { target, key } = event;
    const isTyping = target.matches?.("input, select, textarea") || document.querySelector("dialog[open]");
    const isPressing = key === " " && target.matches?.("button");
    if (isTyping || isPressing || event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey) return;
    const action = actions[key.length === 1 ? key.toLowerCase() : key];
    if (!action) return;
    event.preventDefault();
    action(event);
  };
  addEventListener("keydown", onKey, { signal });
}
