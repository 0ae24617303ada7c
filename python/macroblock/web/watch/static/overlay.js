// Draws objects' boxes and labels over a video, in step with the frame on show.

import { element } from "./dom.js";

const COLOUR = "#ffc828";

/** `objectsAt` is given the video's time, and gives objects with a `box` and perhaps a `label`. */
export function boxOverlay(video, objectsAt, signal) {
  const canvas = element("canvas.boxes", { "aria-hidden": "true" });
  const context = canvas.getContext("2d");
  let drawn = 0;
  let width = 0;
  let height = 0;

  function draw(time = video.currentTime) {
    const objects = video.videoWidth ? objectsAt(time) : [];
    if (!objects.length && !drawn) return;
    drawn = canvas.dataset.objects = objects.length;
    const density = Math.min(devicePixelRatio, 2);
    const size = { width: Math.round(width * density), height: Math.round(height * density) };
    if (canvas.width !== size.width || canvas.height !== size.height) Object.assign(canvas, size);
    context.setTransform(density, 0, 0, density, 0, 0);
    context.clearRect(0, 0, width, height);
    // The picture is fitted into the element, with bars at its sides or above and below.
    const scale = Math.min(width / video.videoWidth, height / video.videoHeight);
    const [across, down] = [video.videoWidth * scale, video.videoHeight * scale];
    context.translate((width - across) / 2, (height - down) / 2);
    for (const { box, label } of objects) {
      drawBox(context, [box[0] * across, box[1] * down, box[2] * across, box[3] * down], label);
    }
  }

  function onFrame(_, { mediaTime }) {
    if (signal.aborted) return;
    draw(mediaTime);
    video.requestVideoFrameCallback(onFrame);
  }

  canvas.dataset.objects = 0;
  if (video.requestVideoFrameCallback) video.requestVideoFrameCallback(onFrame);
  else video.addEventListener("timeupdate", () => draw(), { signal });
  const observer = new ResizeObserver(([{ contentRect }]) => {
    ({ width, height } = contentRect);
    draw();
  });
  observer.observe(canvas);
  signal.addEventListener("abort", () => observer.disconnect());
  return { node: canvas, draw: () => draw() };
}

/** Draws a box in the canvas's pixels, with its label above it. */
export function drawBox(context, [left, top, width, height], label) {
  context.lineWidth = 2;
  context.strokeStyle = context.fillStyle = COLOUR;
  context.strokeRect(left, top, width, height);
  if (!label) return;
  context.font = "600 12px system-ui, sans-serif";
  const tagTop = Math.max(top - 17, 0);
  context.fillRect(left - 1, tagTop, context.measureText(label).width + 8, 17);
  context.fillStyle = "#000";
  context.fillText(label, left + 3, tagTop + 13);
}
