// How the storage and each camera are doing.

import { get } from "./api.js";
import { element, fill, repeat } from "./dom.js";
import { feed } from "./feed.js";
import { CODECS, STATES, amount, duration } from "./format.js";

export async function health({ signal }) {
  const [figures, cards] = [element("div.figures"), element("div.cards")];
  await repeat(2, signal, async () => {
    const [cameras, storage] = await Promise.all([get(["cameras"], {}, signal), get(["storage"], {}, signal)]);
    const live = cameras.filter(({ health }) => health.state === "live").length;
    const limit = storage.max_size ? ` of ${amount(storage.max_size, "B")}` : "";
    fill(
      figures,
      figure("Cameras live", `${live} of ${cameras.length}`),
      figure("Footage", amount(storage.bytes, "B") + limit),
      figure("Free disk space", amount(storage.free, "B")),
      figure("Oldest footage", storage.oldest ? duration(feed.now() - storage.oldest) : "–"),
      storage.problem && element("p.warning", {}, storage.problem),
    );
    fill(cards, cameras.map((camera) => cameraCard(camera, storage.by_camera[camera.name] ?? 0)));
  });
  return [figures, cards];
}

const figure = (words, value) => element("div.card", {}, element("span.quiet", {}, words), element("b", {}, value));

function cameraCard({ name, health, stream }, stored) {
  const facts = {
    [`${STATES[health.state]} for`]: duration(Math.max(feed.now() - health.since, 0)),
    Video: health.codec ? `${CODECS[health.codec]}, ${health.width}×${health.height}` : "–",
    "Frame rate": `${health.fps} fps`,
    "Bit rate": amount(health.bitrate, "bit/s"),
    Audio: health.audio ?? "none",
    Recording: health.recording ? "yes" : "no",
    Footage: amount(stored, "B"),
    "Frames dropped": health.frames_dropped,
    "Frames not analysed": health.frames_unanalysed,
    Reconnections: health.reconnects,
  };
  const rows = Object.entries(facts).flatMap(([words, value]) => [element("dt", {}, words), element("dd", {}, String(value))]);
  return element(
    "section.card",
    {},
    element("h2", {}, name, element("span.badge", { "data-kind": health.state }, STATES[health.state])),
    health.problem && element("p.warning", {}, health.problem),
    element("dl", {}, rows),
    stream && element("code", {}, stream),
  );
}
