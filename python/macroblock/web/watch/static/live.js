// The grid of cameras, or one of them large.

import { link, send, get } from "./api.js";
import { button, element, empty, fill, toast, toolbar } from "./dom.js";
import { feed } from "./feed.js";
import { liveScreen } from "./screen.js";
import { showStill } from "./still.js";
import { STATES } from "./format.js";

export async function live({ values, user, signal }) {
  const grid = element("div.grid");
  const tiles = new Map();

  feed.follow(signal, () => {
    const shown = feed.cameras.filter(({ name }) => !values.camera || name === values.camera);
    const names = shown.map(({ name }) => name);
    if (!grid.firstChild || String(names) !== String([...tiles.keys()])) {
      tiles.forEach((tile) => tile.close());
      tiles.clear();
      names.forEach((name) => tiles.set(name, tileFor(name, !values.camera, signal)));
      grid.style.setProperty("--columns", Math.ceil(Math.sqrt(names.length)) || 1);
      fill(grid, names.length ? [...tiles.values()].map(({ node }) => node) : nothing(values, user));
    }
    shown.forEach((camera) => tiles.get(camera.name).update(camera));
  });
  if (!values.camera) return [grid];
  const sensors = user.role === "admin" ? await get(["sensors"], {}, signal) : [];
  const tied = sensors.filter(({ cameras }) => cameras.includes(values.camera));
  const bar = toolbar(
    element("a.button", { href: link("live") }, "All cameras"),
    element("a.button", { href: link("playback", values) }, "Playback"),
    button("Snapshot", () => showStill(values.camera)),
    tied.map(({ name }) =>
      button(`Trigger ${name}`, async () => {
        await send("POST", ["sensors", name]);
        toast(`${name} has been triggered`);
      }),
    ),
  );
  return [bar, grid];
}

function nothing(values, user) {
  if (values.camera) return empty(`There is no camera ${values.camera}.`);
  const add = element("a", { href: link("setup") }, "Add one.");
  return empty("There are no cameras yet. ", user.role === "admin" && add);
}

function tileFor(name, isInGrid, signal) {
  const life = new AbortController();
  signal.addEventListener("abort", () => life.abort());
  const badge = element("span.badge");
  const problem = element("p.problem");
  const node = element(
    "a.tile",
    { href: link("live", isInGrid ? { camera: name } : {}) },
    liveScreen(name, life.signal),
    problem,
    element("div.caption", {}, element("b", {}, name), badge),
  );

  function update({ health }) {
    const isLive = health.state === "live";
    const isAlarmed = isLive && feed.isAlarmed(name);
    node.classList.toggle("alarmed", isAlarmed);
    node.classList.toggle("down", !isLive);
    badge.dataset.kind = isAlarmed ? "motion" : health.state;
    badge.textContent = isAlarmed ? "Activity" : STATES[health.state];
    problem.textContent = isLive ? "" : (health.problem ?? "");
  }

  return { node, update, close: () => life.abort() };
}
