// Shows the state of the storage and of each camera, and the footage that is protected.

import { get, link, send } from "./api.js";
import { button, card, element, fill, repeat, toast } from "./dom.js";
import { feed } from "./feed.js";
import { CODECS, RECORDING_REASONS, STATES, amount, duration, moment } from "./format.js";

export async function health({ user, signal }) {
  const isAdmin = user.role === "admin";
  const [alerts, figures, cards, kept] = ["stack", "figures", "cards", "cards"].map((name) => element(`div.${name}`));
  let shown = "";

  async function refresh() {
    const routes = ["cameras", "storage", "protected"];
    const [cameras, storage, spans] = await Promise.all(routes.map((route) => get([route], {}, signal)));
    fill(figures, storageFigures(cameras, storage));
    fill(cards, cameras.map((camera) => cameraCard(camera, storage.by_camera[camera.name] ?? 0)));
    // These parts hold buttons, which must not be replaced under the pointer for nothing.
    const state = JSON.stringify([storage.faults, storage.retention, storage.protected_bytes, spans]);
    if (state === shown) return;
    shown = state;
    fill(alerts, Object.entries(storage.faults).map(([fault, problem]) => faultAlert(fault, problem, storage)));
    alerts.hidden = !alerts.firstChild;
    fill(kept, card("Retention", storage.retention.map((line) => element("p", {}, line))), protectedCard(spans, storage));
  }

  function faultAlert(fault, problem, { held_deletion: held }) {
    const isConfirmable = fault === "held" && held && isAdmin;
    const confirmDeletion = async () => {
      if (!confirm(`Delete about ${amount(held.bytes, "B")} of footage? This cannot be undone.`)) return;
      await send("POST", ["storage", "confirm-deletion"]);
      toast("The footage is being deleted");
      await refresh();
    };
    const text = isConfirmable ? `${held.description}. The deletion is on hold.` : problem;
    return element("div.alert", {}, element("p.warning", {}, text), isConfirmable && button("Confirm deletion", confirmDeletion));
  }

  function protectedCard(spans, storage) {
    const rows = spans.map(({ id, camera, start, end, note }) => {
      const unprotect = async () => {
        if (!confirm("Remove the protection? Retention may then delete this footage at once.")) return;
        await send("DELETE", ["protected", id]);
        await refresh();
      };
      const words = [camera, moment(start), duration(end - start), note].filter(Boolean).join(" · ");
      return element("li", {}, element("a", { href: link("playback", { camera, time: start.toFixed(2) }) }, words), isAdmin && button("Unprotect", unprotect));
    });
    const none = element("p.quiet", {}, "Protect an event, or a range in Playback, to keep it from being deleted.");
    return card(`Protected footage (${amount(storage.protected_bytes, "B")})`, rows.length ? element("ul.shapes", {}, rows) : none);
  }

  await repeat(2, signal, refresh);
  return [alerts, figures, cards, kept];
}

function storageFigures(cameras, storage) {
  const live = cameras.filter(({ health }) => health.state === "live").length;
  const limit = storage.max_size ? ` of ${amount(storage.max_size, "B")}` : "";
  const figures = {
    "Cameras live": `${live} of ${cameras.length}`,
    Footage: amount(storage.bytes, "B") + limit,
    "Free disk space": amount(storage.free, "B"),
    "Oldest footage": storage.oldest ? duration(feed.now() - storage.oldest) : "–",
    "Footage lost": storage.seconds_lost ? duration(Math.max(storage.seconds_lost, 1)) : "None",
    ...(storage.failing && { "Waiting in memory": amount(storage.buffered_bytes, "B") }),
  };
  return Object.entries(figures).map(([name, value]) => element("div.card", {}, element("span.quiet", {}, name), element("b", {}, value)));
}

function cameraCard({ name, health, stream }, stored) {
  const facts = {
    [`${STATES[health.state]} for`]: duration(Math.max(feed.now() - health.since, 0)),
    Video: health.codec ? `${CODECS[health.codec]}, ${health.width}×${health.height}` : "–",
    "Frame rate": `${health.fps} fps`,
    "Bit rate": amount(health.bitrate, "bit/s"),
    Audio: health.audio ?? "none",
    Detection: health.state === "live" ? health.detection : "–",
    Labels: health.state === "live" ? health.labels : "–",
    Recording: RECORDING_REASONS[health.recording_reason] ?? "no",
    Footage: amount(stored, "B"),
    "Footage lost": `${health.seconds_lost} s`,
    "Frames dropped": health.frames_dropped,
    "Frames not analysed": health.frames_unanalysed,
    Reconnections: health.reconnects,
  };
  const rows = Object.entries(facts).flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, String(value))]);
  const needsAttention = health.state === "live" && health.problem;
  const badge = element("span.badge", { "data-kind": needsAttention ? "warning" : health.state }, needsAttention ? "Warning" : STATES[health.state]);
  return element(
    "section.card",
    {},
    element("h2", {}, name, badge),
    health.problem && element("p.warning", {}, health.problem),
    element("dl", {}, rows),
    stream && element("code", {}, stream),
  );
}
