// A camera's live picture with its objects' boxes. It asks for pictures only while it is in view.

import { element } from "./dom.js";
import { feed } from "./feed.js";
import { drawBox } from "./overlay.js";

export function liveScreen(camera, signal) {
  const canvas = element("canvas.screen", { role: "img", "aria-label": `${camera}, live`, width: 640, height: 360 });
  const context = canvas.getContext("2d");
  let isInView = false;

  function draw(picture, { time, objects }) {
    if (Math.abs(time - canvas.dataset.time + 0.5) < 0.5) return; // a newer one overtook it
    if (canvas.width !== picture.width || canvas.height !== picture.height) {
      Object.assign(canvas, { width: picture.width, height: picture.height });
    }
    context.drawImage(picture, 0, 0);
    // Boxes are drawn in the pixels of the page, so that their lines and labels keep one size.
    const scale = Math.max(canvas.width / (canvas.clientWidth || canvas.width), 1);
    context.save();
    context.scale(scale, scale);
    for (const { box, label } of objects) {
      drawBox(context, box.map((fraction, axis) => (fraction * (axis % 2 ? canvas.height : canvas.width)) / scale), label);
    }
    context.restore();
    Object.assign(canvas.dataset, { time, objects: objects.length });
  }

  function ask() {
    const width = Math.ceil(canvas.clientWidth * Math.min(devicePixelRatio, 1.5));
    feed.show(camera, isInView && !signal.aborted ? width : 0, draw);
  }

  const sight = new IntersectionObserver((changes) => {
    isInView = changes.at(-1).isIntersecting;
    ask();
  });
  const observers = [sight, new ResizeObserver(ask)];
  observers.forEach((observer) => observer.observe(canvas));
  signal.addEventListener("abort", () => {
    observers.forEach((observer) => observer.disconnect());
    ask();
  });
  return canvas;
}
