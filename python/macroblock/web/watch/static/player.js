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
const MAX_DRIFT = 0.6; // A follower that is more seconds than this out of step seeks.
const NO_FOOTAGE = "There is no footage at this time.";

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
  #speed = 1;
  #period = 0.04;
  #shownAt = 0;
  #gap = null;
  #isFollower = false;
  /** These words are to be shown over the picture. */
  notice = "";
  /** This gives the width to which video is scaled if it must be encoded, or null for its own. */
  wantedWidth = () => null;

  /** `onChange` is called when `time`, `isPlaying` or `notice` may have changed. */
  constructor(video, camera, onChange, signal) {
    this.#video = video;
    this.#camera = camera;
    this.#onChange = onChange;
    for (const type of ["timeupdate", "play", "pause", "waiting", "playing", "seeking", "seeked", "loadeddata"]) {
      video.addEventListener(type, onChange, { signal });
    }
    const onFrame = (_, { mediaTime }) => {
      this.#shownAt = mediaTime;
      if (!signal.aborted) video.requestVideoFrameCallback(onFrame);
    };
    video.requestVideoFrameCallback?.(onFrame);
    video.disableRemotePlayback = true; // or a ManagedMediaSource never opens
    signal.addEventListener("abort", () => this.#stop());
  }

  /** This is the UTC time of the frame on show. */
  get time() {
    return this.#origin === null ? this.#wanted : this.#origin + this.#video.currentTime;
  }

  /** Gives the UTC time of a time in the video element, or null while nothing is loaded. */
  timeAt(mediaTime) {
    return this.#origin === null ? null : this.#origin + mediaTime;
  }

  /** Gives the middle of the frame that is so many after the one on show. */
  frameTime(frames) {
    if (this.#origin === null) return this.time;
    const { currentTime, seeking } = this.#video;
    // While a step is under way, the next one counts from where that is going.
    const isKnown = !seeking && Math.abs(currentTime - this.#shownAt) < 1.5 * this.#period;
    return this.#origin + (isKnown ? this.#shownAt + this.#period / 2 : currentTime) + frames * this.#period;
  }

  get isBuffering() {
    const { readyState, paused, seeking, ended } = this.#video;
    if (!this.#run || this.isInGap) return false;
    return this.#origin === null || seeking || (!ended && readyState < (paused ? 2 : 3));
  }

  get isInGap() {
    return this.notice === NO_FOOTAGE;
  }

  /** While footage loads, this says whether it is going to play. */
  get isPlaying() {
    return this.#origin === null ? this.#shouldPlay : !this.#video.paused;
  }

  /** Each new source starts at the default rate. */
  set speed(playbackRate) {
    this.#speed = playbackRate;
    Object.assign(this.#video, { defaultPlaybackRate: playbackRate, playbackRate });
  }

  pause() {
    this.#setPlaying(false);
  }

  /** Stands still for a while, without counting as paused. */
  hold(isHeld) {
    const rate = isHeld ? 0 : this.#speed;
    if (this.#video.playbackRate !== rate) this.#video.playbackRate = rate;
  }

  /** Keeps in step with another camera, and waits where this one has no footage. Call it often. */
  follow(time, shouldPlay) {
    this.#isFollower = true;
    const gap = this.#gap;
    if (gap && time >= gap.start - MAX_DRIFT && time < gap.end) {
      this.#setPlaying(false);
      return this.isInGap || this.#setNotice(NO_FOOTAGE);
    }
    const isLoading = this.#run && (this.#origin === null || this.#video.seeking);
    const drift = this.time - time;
    if (isLoading && Math.abs(drift) < FIRST_SECONDS * this.#speed) return;
    const tolerance = shouldPlay ? MAX_DRIFT * Math.max(this.#speed, 1) : this.#period / 2;
    if (gap || !this.#run || Math.abs(drift) > tolerance) return this.seek(time, shouldPlay);
    this.#video.playbackRate = this.#speed * (Math.abs(drift) < 0.04 ? 1 : drift > 0 ? 0.85 : 1.15);
    if (shouldPlay !== this.isPlaying) this.#setPlaying(shouldPlay);
  }

  toggle() {
    if (!this.#run) return this.seek(this.time);
    this.#setPlaying(!this.isPlaying);
    this.#setNotice(this.#origin === null ? this.notice : "");
  }

  async seek(time, shouldPlay = true) {
    this.#gap = null;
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
      if (this.#isFollower) this.#gap = { start: time, end: time + LATER_SECONDS };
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
    if (this.#isFollower && clip.start > time) this.#gap = { start: time, end: clip.start };
    this.#period = clip.period;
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
      if (following?.end > clip.end + 0.01 && following.start < clip.end + GAP && haveSameTracks(following, clip)) {
        // Video that is encoded for the view changes its level along with the view's size.
        if (following.type !== clip.type) buffer.changeType(following.type);
        await trim(buffer, video.currentTime - BEHIND);
        await append(buffer, following, origin, clip.end);
        clip = following;
      } else if (following?.end > clip.end + 0.01 || feed.now() - clip.end > LIVE_EDGE) {
        source.endOfStream();
        const goOn = () => {
          if (this.#isFollower) this.#gap = { start: clip.end, end: following?.start ?? clip.end + LATER_SECONDS };
          else if (following) this.seek(Math.max(following.start, clip.end + 0.05));
          else this.#setNotice("The footage ends here.");
        };
        return video.addEventListener("ended", goOn, { signal });
      } else {
        await pause(1);
      }
    }
  }

  /** Gives the first footage from that time on, or null. */
  async #clipAt(time, seconds, signal) {
    try {
      const url = address(["cameras", this.#camera, "playback"], { start: time.toFixed(3), seconds, width: this.wantedWidth() });
      const response = await request(url, { signal });
      const [start, end] = ["Start", "End"].map((edge) => Number(response.headers.get(`Footage-${edge}`)));
      const period = Number(response.headers.get("Frame-Period"));
      return { start, end, period, type: response.headers.get("Content-Type"), data: await response.arrayBuffer() };
    } catch (error) {
      if (error.status === 404) return null;
      throw error;
    }
  }
}

const haveSameTracks = (first, second) => first.type.includes("mp4a") === second.type.includes("mp4a");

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
