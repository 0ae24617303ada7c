// Play, pause, seek and speed for one or several cameras. The first leads, and the rest follow it.

import { get } from "./api.js";
import { feed } from "./feed.js";

export const SPEEDS = [0.25, 0.5, 1, 2, 4, 8, 16, 32, 64];
const MAX_VIDEO_SPEED = 4; // Faster speeds show only key pictures.
const TICK_SECONDS = 0.1;
const SKIMMED_SECONDS = 86_400;

export class Transport {
  speed = 1;
  #decks;
  #onChange;
  #signal;
  #skim = null;
  #scrub = null;

  constructor(decks, onChange, signal) {
    this.#decks = decks;
    this.#onChange = onChange;
    this.#signal = signal;
    const timer = setInterval(() => this.#tick(), 1000 * TICK_SECONDS);
    signal.addEventListener("abort", () => clearInterval(timer));
  }

  get #leader() {
    return this.#decks[0].player;
  }

  get time() {
    return this.#scrub?.time ?? this.#skim?.time ?? this.#leader.time;
  }

  get isPlaying() {
    return this.#scrub?.wasPlaying ?? (Boolean(this.#skim) || this.#leader.isPlaying);
  }

  setSpeed(speed) {
    const mustSwitch = speed > MAX_VIDEO_SPEED !== this.speed > MAX_VIDEO_SPEED;
    this.speed = speed;
    this.#decks.forEach(({ player }) => (player.speed = Math.min(speed, MAX_VIDEO_SPEED)));
    if (mustSwitch && this.isPlaying) this.seek(this.time, true);
    this.#onChange();
  }

  toggle() {
    if (this.speed > MAX_VIDEO_SPEED) this.seek(this.time, !this.isPlaying);
    else this.#leader.toggle();
  }

  seek(time, shouldPlay = this.isPlaying) {
    this.#scrub = this.#skim = null;
    if (shouldPlay && this.speed > MAX_VIDEO_SPEED) {
      this.#decks.forEach(({ player }) => player.pause());
      this.#skim = { time, at: performance.now(), footage: null };
      this.#loadFootage(this.#skim);
    } else {
      this.#leader.seek(time, shouldPlay);
      this.#decks.slice(1).forEach(({ player }) => player.follow(time, false));
      this.#decks.forEach((deck) => deck.endPreview());
    }
    this.#onChange();
  }

  /** Shows the key pictures at a time, until the next `seek`. */
  scrub(time) {
    this.#scrub = { time, wasPlaying: this.isPlaying };
    this.#skim = null;
    for (const deck of this.#decks) {
      deck.player.pause();
      deck.preview(time);
    }
    this.#onChange();
  }

  /** Pauses, and moves by a number of frames. */
  step(frames) {
    this.seek(this.#skim ? this.time : this.#leader.frameTime(frames), false);
  }

  async #loadFootage(skim) {
    const period = { start: skim.time.toFixed(3), end: (skim.time + SKIMMED_SECONDS).toFixed(3) };
    const found = await get(["cameras", this.#decks[0].camera, "timeline"], period, this.#signal).catch(() => null);
    skim.footage = found?.footage ?? [];
    skim.from = skim.time;
  }

  #tick() {
    if (this.#scrub) return;
    if (this.#skim) return this.#advance(this.#skim);
    const leader = this.#leader;
    if (leader.time === null) return;
    // All wait for the slowest, which could otherwise never catch up.
    const followers = this.#decks.slice(1).map(({ player }) => player);
    const mustWait = followers.some((player) => player.isBuffering);
    leader.hold(mustWait);
    const isMoving = leader.isPlaying && !leader.isBuffering;
    followers.forEach((player) => player.follow(leader.time, isMoving && (!mustWait || player.isBuffering)));
  }

  #advance(skim) {
    const seconds = Math.min((performance.now() - skim.at) / 1000, 1);
    skim.at = performance.now();
    if (!skim.footage) return;
    const wanted = skim.time + this.speed * seconds;
    const span = skim.footage.find(([, end]) => end > wanted);
    if (span) {
      skim.time = Math.max(wanted, span[0]);
      this.#decks.forEach((deck) => deck.preview(skim.time));
      return this.#onChange();
    }
    const end = skim.footage.at(-1)?.[1] ?? skim.time;
    const horizon = skim.from + SKIMMED_SECONDS;
    // The footage was asked for a day at a time. After the last, it stops just short of the end.
    if (horizon < feed.now() && skim.footage.length) this.seek(horizon, true);
    else this.seek(Math.max(end - 1, skim.from), false);
  }
}
