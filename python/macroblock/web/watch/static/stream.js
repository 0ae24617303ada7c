// Plays a camera's own video through Media Source Extensions, close behind the camera.

import { address } from "./api.js";
import { element } from "./dom.js";
import { feed } from "./feed.js";
import { boxOverlay } from "./overlay.js";

const Source = window.ManagedMediaSource ?? window.MediaSource;
const CUSHION = 0.25; // Playing this many seconds behind the newest picture rides out jitter.
const MAX_LAG = 0.6; // It hurries when it is this many seconds behind that cushion.
const KEPT_SECONDS = 20;
const MAX_DELAY = 5; // Video that stays this many seconds late, for as many seconds, is given up.
const GRID_BATCH_MS = 160; // The grid takes several pictures to a message, which costs far less.
const BOX_LIFE = 1;
const NO_KEY_PICTURE = 4408;

export const canStream = Boolean(Source);

let lastOpening = Promise.resolve();

/** Opens sockets one at a time, since Chromium delays by seconds a page that has many pending. */
function openInTurn(url, signal, prepare) {
  const open = (done) => {
    if (signal.aborted) return done();
    const socket = new WebSocket(url);
    signal.addEventListener("abort", () => socket.close());
    socket.addEventListener("open", done);
    socket.addEventListener("close", done);
    prepare(socket);
  };
  lastOpening = lastOpening.then(() => new Promise(open));
}

/**
 * Gives the video and its boxes. `onEnd` is told why it cannot go on: "unsupported", "keyless",
 * "slow", "failed", "refused", or "closed" if it may just be opened again.
 */
export function liveStream(camera, { stream, sound, isInGrid, onEnd }, signal) {
  const video = element("video.screen", { playsinline: true, "aria-label": `${camera}, live` });
  video.muted = !sound;
  video.disableRemotePlayback = true; // A ManagedMediaSource does not open otherwise.
  const detections = [];
  const waiting = [];
  const keys = [];
  let buffer = null;
  let origin = 0;
  let lastArrival = 0;
  let interval = isInGrid ? GRID_BATCH_MS / 1000 : 0;
  let hasStarted = false;
  let lateSeconds = 0;

  const overlay = boxOverlay(video, objectsAt, signal);
  const options = { stream, sound, batch: isInGrid ? GRID_BATCH_MS : null };
  const url = new URL(address(["cameras", camera, "live"], options), location.href);
  url.protocol = url.protocol.replace("http", "ws");
  openInTurn(url, signal, (socket) => {
    socket.binaryType = "arraybuffer";
    socket.onmessage = ({ data }) => receive(new Uint8Array(data));
    socket.onclose = ({ code }) => end(code === NO_KEY_PICTURE ? "keyless" : lastArrival ? "closed" : "refused");
  });
  video.onerror = () => end("failed");
  const watchdog = setInterval(checkDelay, 1000);
  signal.addEventListener("abort", () => {
    clearInterval(watchdog);
    video.removeAttribute("src");
    video.load(); // This frees its decoder at once.
  });

  /** The picture on show is late whether the link or the decoder is too slow. */
  function checkDelay() {
    const isLate = lastArrival && feed.now() - (video.dataset.time ?? origin) > MAX_DELAY + 1.5 * interval;
    lateSeconds = isLate ? lateSeconds + 1 : 0;
    if (lateSeconds > MAX_DELAY) end("slow");
  }

  function end(why) {
    if (!signal.aborted) onEnd(why);
  }

  function objectsAt(mediaTime) {
    const time = origin + mediaTime;
    video.dataset.time = time;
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
    buffer = null;
    hasStarted = false;
    waiting.length = keys.length = 0;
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
    const target = Math.max(newest - cushion, buffered.start(buffered.length - 1));
    const lag = target - video.currentTime;
    // A jump decodes again from the key picture before it. Unless it passes one, it adds work to a
    // browser that is already behind, which would then jump for ever.
    const passesKey = keys.some((time) => video.currentTime < time && time <= target);
    if (!hasStarted || (lag > MAX_LAG && passesKey && !video.seeking)) {
      video.currentTime = target;
      hasStarted = true;
    } else {
      catchUp(lag);
    }
    if (video.paused) play();
  }

  /** A lag is made up by playing faster, which shows less than a jump. */
  function catchUp(lag) {
    let rate = video.playbackRate;
    // Tiles that all hurry at once overload a slow device, so they wait for a key picture to jump to.
    if (lag > MAX_LAG) rate = isInGrid ? 1 : 1.5;
    else if (lag > 0.2) rate = 1.15;
    else if (lag < 0.05) rate = 1;
    if (rate !== video.playbackRate) video.playbackRate = rate;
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
