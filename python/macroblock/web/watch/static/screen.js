// A camera's live picture with its objects' boxes. It asks for pictures only while it is in view.

import { element } from "./dom.js";
import { feed } from "./feed.js";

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
    context.lineWidth = Math.max((2 * canvas.width) / (canvas.clientWidth || canvas.width), 2);
    context.strokeStyle = "#ffc828";
    for (const { box } of objects) {
      const [x, y, across, down] = box.map((fraction, axis) => fraction * (axis % 2 ? canvas.height : canvas.width));
      context.strokeRect(x, y, across, down);
    }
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
