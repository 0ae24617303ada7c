// Plays footage as one film, from short clips. Each unbroken run of it has its own MediaSource.

import { address, request } from "./api.js";
import { feed } from "./feed.js";

const Source = window.ManagedMediaSource ?? window.MediaSource;
const FIRST_SECONDS = 3;
const LATER_SECONDS = 8;
const AHEAD = 6;
const BEHIND = 30;
const GAP = 0.5;
const LIVE_EDGE = 5;

const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
const next = (target, type) => new Promise((resolve) => target.addEventListener(type, resolve, { once: true }));

export class Player {
  #video;
  #camera;
  #onChange;
  #run = null;
  #origin = null;
  #wanted = null;
  #shouldPlay = false;
  /** Words to show over the picture, or "". */
  notice = "";

  /** `onChange` is called when `time`, `isPlaying` or `notice` may have changed. */
  constructor(video, camera, onChange, signal) {
    this.#video = video;
    this.#camera = camera;
    this.#onChange = onChange;
    ["timeupdate", "play", "pause"].forEach((type) => video.addEventListener(type, onChange, { signal }));
    video.disableRemotePlayback = true; // or a ManagedMediaSource never opens
    signal.addEventListener("abort", () => this.#stop());
  }

  /** Of the frame on show. */
  get time() {
    return this.#origin === null ? this.#wanted : this.#origin + this.#video.currentTime;
  }

  /** While footage loads: whether it is going to play. */
  get isPlaying() {
    return this.#origin === null ? this.#shouldPlay : !this.#video.paused;
  }

  /** Each new source starts at the default rate. */
  set speed(playbackRate) {
    Object.assign(this.#video, { defaultPlaybackRate: playbackRate, playbackRate });
  }

  toggle() {
    if (!this.#run) return this.seek(this.time);
    this.#setPlaying(!this.isPlaying);
    this.#setNotice(this.#origin === null ? this.notice : "");
  }

  async seek(time, shouldPlay = true) {
    const { buffered } = this.#video;
    const place = time - this.#origin;
    if (this.#origin !== null && buffered.length && place >= buffered.start(0) && place < buffered.end(0)) {
      this.#video.currentTime = place;
      this.#setPlaying(shouldPlay);
      return this.#setNotice("");
    }
    this.#stop();
    const { signal } = (this.#run = new AbortController());
    this.#wanted = time;
    this.#setPlaying(shouldPlay);
    this.#setNotice("Loading…");
    try {
      await this.#play(time, signal);
    } catch (error) {
      if (signal.aborted) return;
      this.#stop();
      this.#setNotice(error.message);
    }
  }

  #setNotice(words) {
    this.notice = words;
    this.#onChange();
  }

  #setPlaying(shouldPlay) {
    this.#shouldPlay = shouldPlay;
    if (shouldPlay && this.#origin !== null) this.#video.play().catch(() => {});
    else this.#video.pause();
  }

  #stop() {
    this.#wanted = this.time;
    this.#run?.abort();
    this.#run = this.#origin = null;
    this.#setPlaying(false);
  }

  async #play(time, signal) {
    const video = this.#video;
    let clip = await this.#clipAt(time, FIRST_SECONDS, signal);
    if (!clip) throw new Error("There is no footage from here on.");
    if (!Source?.isTypeSupported(clip.type)) throw new Error("This browser cannot play H.264. Export the footage instead.");
    const [source, origin] = [new Source(), clip.start];
    video.src = URL.createObjectURL(source);
    await next(source, "sourceopen");
    URL.revokeObjectURL(video.src);
    signal.throwIfAborted();
    const buffer = source.addSourceBuffer(clip.type);
    await append(buffer, clip, origin);
    signal.throwIfAborted();
    video.currentTime = Math.max(time - origin, 0);
    this.#origin = origin;
    this.#setPlaying(this.#shouldPlay);
    this.#setNotice("");

    for (;;) {
      while (clip.end - this.time > AHEAD * video.playbackRate && !signal.aborted) await pause(0.2);
      const following = await this.#clipAt(clip.end, LATER_SECONDS, signal);
      if (following?.end > clip.end + 0.01 && following.start < clip.end + GAP && following.type === clip.type) {
        await trim(buffer, video.currentTime - BEHIND);
        await append(buffer, following, origin, clip.end);
        clip = following;
      } else if (following?.end > clip.end + 0.01 || feed.now() - clip.end > LIVE_EDGE) {
        source.endOfStream();
        const goOn = () => (following ? this.seek(Math.max(following.start, clip.end + 0.05)) : this.#setNotice("The footage ends here."));
        return video.addEventListener("ended", goOn, { signal });
      } else {
        await pause(1);
      }
    }
  }

  /** The first footage from that time on, or null. */
  async #clipAt(time, seconds, signal) {
    try {
      const url = address(["cameras", this.#camera, "playback"], { start: time.toFixed(3), seconds });
      const response = await request(url, { signal });
      const [start, end] = ["Start", "End"].map((edge) => Number(response.headers.get(`Footage-${edge}`)));
      return { start, end, type: response.headers.get("Content-Type"), data: await response.arrayBuffer() };
    } catch (error) {
      if (error.status === 404) return null;
      throw error;
    }
  }
}

/** A clip that starts a little after the last one's end is pulled up to it: a hole would stall. */
function append(buffer, clip, origin, lastEnd = Infinity) {
  const buffered = buffer.buffered.length ? buffer.buffered.end(buffer.buffered.length - 1) : 0;
  buffer.timestampOffset = clip.start > lastEnd + 0.01 ? buffered : clip.start - origin;
  buffer.appendBuffer(clip.data);
  return next(buffer, "updateend");
}

async function trim(buffer, before) {
  if (!buffer.buffered.length || before < buffer.buffered.start(0) + BEHIND) return;
  buffer.remove(0, before);
  await next(buffer, "updateend");
}
