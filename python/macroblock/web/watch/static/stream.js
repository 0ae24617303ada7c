// Plays a camera's own video through Media Source Extensions, close behind the camera.

import { address } from "./api.js";
import { element } from "./dom.js";
import { feed } from "./feed.js";
import { boxOverlay } from "./overlay.js";

const Source = window.ManagedMediaSource ?? window.MediaSource;
const CUSHION = 0.25; // Playing this many seconds behind the newest picture rides out jitter.
const MAX_LAG = 0.6; // It jumps ahead when it is this many seconds behind that cushion.
const KEPT_SECONDS = 20;
const MAX_LINK_DELAY = 5;
const KEY_PATIENCE = 5; // A camera with a long GOP may have nothing to start from for so many seconds.
const START_PATIENCE = 15;
const BOX_LIFE = 1;

export const canStream = Boolean(Source);

/**
 * Gives the video and its boxes. `onEnd` is told why it cannot go on: "unsupported", "slow",
 * "failed", "refused", or "closed" if it may just be opened again.
 */
export function liveStream(camera, { small, sound, onEnd }, signal) {
  const video = element("video.screen", { playsinline: true, "aria-label": `${camera}, live` });
  video.muted = !sound;
  video.disableRemotePlayback = true; // A ManagedMediaSource does not open otherwise.
  const detections = [];
  const waiting = [];
  const keys = [];
  let [buffer, origin, lastArrival, interval] = [null, 0, 0, 0];
  let [hasStarted, hasPlayed, slowSince] = [false, false, null];

  const overlay = boxOverlay(video, objectsAt, signal);
  const url = new URL(address(["cameras", camera, "live"], { stream: small ? "sub" : "main", sound }), location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const socket = new WebSocket(url);
  socket.binaryType = "arraybuffer";
  socket.onmessage = ({ data }) => receive(new Uint8Array(data));
  socket.onclose = () => end(hasPlayed ? "closed" : "refused");
  video.onerror = () => end("failed");
  video.onplaying = () => (hasPlayed = true);
  // A browser opens its sockets one after another, so the wait for data begins only then.
  socket.onopen = () => setTimeout(() => lastArrival || end("failed"), 1000 * KEY_PATIENCE);
  setTimeout(() => hasPlayed || end("failed"), 1000 * START_PATIENCE);
  signal.addEventListener("abort", () => {
    socket.close();
    video.removeAttribute("src");
    video.load(); // This frees its decoder at once.
  });

  function end(why) {
    if (!signal.aborted) onEnd(why);
  }

  function objectsAt(mediaTime) {
    const time = (video.dataset.time = origin + mediaTime);
    while (detections.length > 1 && detections[1][0] <= time + 0.01) detections.shift();
    const [seen, objects] = detections[0] ?? [];
    return seen <= time + 0.01 && time - seen < BOX_LIFE ? objects : [];
  }

  function receive(bytes) {
    if (signal.aborted) return;
    const lineEnd = bytes.indexOf(10);
    const heading = JSON.parse(new TextDecoder().decode(bytes.subarray(0, lineEnd)));
    origin = heading.origin ?? origin;
    detections.push(...(heading.objects ?? []));
    detections.splice(0, detections.length - 500);
    if (heading.type) open(heading.type);
    if (heading.key !== undefined) keys.push(heading.key);
    // A camera that sends few pictures needs a cushion of at least one of them.
    const now = performance.now() / 1000;
    if (lastArrival) interval += (Math.min(now - lastArrival, 2) - interval) / 8;
    lastArrival = now;
    waiting.push(bytes.subarray(lineEnd + 1));
    append();
  }

  function open(type) {
    if (!Source.isTypeSupported(type)) return end("unsupported");
    const source = new Source();
    [buffer, hasStarted, waiting.length, keys.length] = [null, false, 0, 0];
    const blob = (video.src = URL.createObjectURL(source));
    const onOpen = () => {
      URL.revokeObjectURL(blob);
      if (video.src !== blob) return;
      source.duration = Infinity; // This tells the browser to hold few frames back.
      buffer = source.addSourceBuffer(type);
      buffer.onupdateend = () => {
        keepUp();
        append();
      };
      append();
    };
    source.addEventListener("sourceopen", onOpen, { once: true });
  }

  function append() {
    if (!buffer || buffer.updating || signal.aborted) return;
    try {
      // Removal reaches on to the next key picture, so it must stop short of the GOP in use.
      if (keys.length > 2 && video.currentTime > keys[2] + KEPT_SECONDS) {
        keys.splice(0, keys.findLastIndex((time) => time < video.currentTime - 1) - 1);
        buffer.remove(0, keys.shift() + 0.001);
      } else if (waiting.length) {
        buffer.appendBuffer(joined(waiting.splice(0)));
      }
    } catch {
      end("failed");
    }
  }

  function keepUp() {
    const { buffered } = video;
    if (!buffered.length || signal.aborted) return;
    const newest = buffered.end(buffered.length - 1);
    const cushion = Math.max(CUSHION, 1.5 * interval);
    const lag = newest - cushion - video.currentTime;
    if (!hasStarted || (lag > MAX_LAG && !video.seeking)) {
      video.currentTime = Math.max(newest - cushion, buffered.start(buffered.length - 1));
      hasStarted = true;
    }
    // A small lag is made up by playing faster, which shows less than a jump.
    if (lag > 0.2) video.playbackRate = 1.15;
    else if (lag < 0.05) video.playbackRate = 1;
    if (video.paused) play();
    const isSlow = feed.now() - origin - newest > MAX_LINK_DELAY;
    slowSince = isSlow ? (slowSince ?? lastArrival) : null;
    if (isSlow && lastArrival - slowSince > MAX_LINK_DELAY) end("slow");
  }

  function play() {
    video.play().catch((error) => {
      if (error.name === "NotAllowedError") video.muted = true;
    });
  }

  return [video, overlay.node];
}

function joined(pieces) {
  if (pieces.length === 1) return pieces[0];
  const whole = new Uint8Array(pieces.reduce((size, piece) => size + piece.length, 0));
  let at = 0;
  for (const piece of pieces) {
    whole.set(piece, at);
    at += piece.length;
  }
  return whole;
}
