// The page's one WebSocket: the cameras' states, events, and the pictures that are on show.

import { ALERT_KINDS } from "./format.js";

const SIGNED_OUT = 4401;

/** Fires "change" when cameras or events in progress change, and "event" at each event's news. */
class Feed extends EventTarget {
  user = null;
  cameras = [];
  events = new Map();
  #screens = new Map();
  #socket;
  #clockError = 0;

  /** By the recorder's clock. */
  now() {
    return Date.now() / 1000 + this.#clockError;
  }

  camera(name) {
    return this.cameras.find((camera) => camera.name === name);
  }

  /** Gives the width of a camera's pictures over their height, or the usual one if that is unknown. */
  shapeOf(name) {
    const health = this.camera(name)?.health;
    return health?.width ? health.width / health.height : 16 / 9;
  }

  isAlarmed(name) {
    const isAlarm = ({ camera, kind }) => camera === name && ALERT_KINDS.includes(kind);
    return [...this.events.values()].some(isAlarm);
  }

  /** Calls the action now, and at each change until the signal. */
  follow(signal, action) {
    this.addEventListener("change", action, { signal });
    action();
  }

  /** Resolves when the cameras are first known. */
  open() {
    document.addEventListener("visibilitychange", () => this.#subscribe());
    this.#connect();
    return new Promise((resolve) => this.addEventListener("change", resolve, { once: true }));
  }

  /** A width of 0 stops the pictures. */
  show(camera, width, draw) {
    if (width) this.#screens.set(camera, { width, draw });
    else if (this.#screens.get(camera)?.draw === draw) this.#screens.delete(camera);
    this.#subscribe();
  }

  #connect() {
    const url = new URL("api/live", location.href);
    url.protocol = url.protocol.replace("http", "ws");
    const socket = (this.#socket = new WebSocket(url));
    socket.binaryType = "arraybuffer";
    socket.onopen = () => this.#subscribe();
    socket.onmessage = ({ data }) =>
      typeof data === "string" ? this.#onNotice(JSON.parse(data)) : this.#onPicture(socket, data);
    socket.onclose = async ({ code }) => {
      document.getElementById("unreachable").hidden = false;
      const answer = await fetch("api/session").catch(() => null);
      if (code === SIGNED_OUT || answer?.status === 401) location.reload();
      else setTimeout(() => this.#connect(), 2000);
    };
  }

  #subscribe() {
    if (this.#socket?.readyState !== WebSocket.OPEN) return;
    const wanted = document.hidden ? [] : [...this.#screens];
    const watch = Object.fromEntries(wanted.map(([camera, { width }]) => [camera, width]));
    this.#socket.send(JSON.stringify({ watch }));
  }

  #onNotice(message) {
    if (message.type === "state") {
      document.getElementById("unreachable").hidden = true;
      this.#clockError = message.time - Date.now() / 1000;
      this.cameras = message.cameras;
      this.events = new Map(message.events.map((event) => [event.id, event]));
    } else {
      const { event } = message;
      if (event.end === null) this.events.set(event.id, event);
      else this.events.delete(event.id);
      this.dispatchEvent(new CustomEvent("event", { detail: event }));
    }
    this.dispatchEvent(new Event("change"));
  }

  async #onPicture(socket, data) {
    const bytes = new Uint8Array(data);
    const lineEnd = bytes.indexOf(10);
    const heading = JSON.parse(new TextDecoder().decode(bytes.subarray(0, lineEnd)));
    try {
      const jpeg = new Blob([bytes.subarray(lineEnd + 1)], { type: "image/jpeg" });
      const picture = await createImageBitmap(jpeg);
      this.#screens.get(heading.camera)?.draw(picture, heading);
      picture.close();
    } finally {
      if (socket.readyState === WebSocket.OPEN) socket.send("ack");
    }
  }
}

export const feed = new Feed();
