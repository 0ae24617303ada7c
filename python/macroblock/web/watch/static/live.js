// The grid of cameras, or one of them large.

import { get, link, send } from "./api.js";
import { button, dialog, element, empty, fill, form, select, toast, toolbar } from "./dom.js";
import { feed } from "./feed.js";
import { onKeys, toggleFullScreen } from "./gestures.js";
import { showStill } from "./still.js";
import { Tile } from "./tile.js";
import { fitGrid } from "./grid.js";

const MODES = [["motion", "Live on motion"], ["always", "Always live"]];
const MODE_KEY = "macroblock-live-mode";

/** Cameras that have an `order` come first, and the rest keep their place in the file. */
export const inOrder = (cameras) => cameras.toSorted((a, b) => (a.order ?? 1e9) - (b.order ?? 1e9));

export const live = (visit) => (visit.values.camera ? oneCamera(visit) : allCameras(visit));

async function allCameras({ values, user, signal }) {
  const grid = element("div.grid");
  const groupLinks = element("div.toolbar.groups");
  const tiles = new Map();
  let mode = localStorage.getItem(MODE_KEY) ?? "motion";
  let life = null;
  const refit = fitGrid(grid, () => [...tiles.keys()].map((name) => feed.shapeOf(name)), signal);

  function show() {
    const cameras = inOrder(feed.cameras);
    const names = cameras.filter(({ groups }) => !values.group || groups.includes(values.group)).map(({ name }) => name);
    if (!life || String(names) !== String([...tiles.keys()])) {
      life?.abort();
      life = new AbortController();
      tiles.clear();
      names.forEach((name) => tiles.set(name, new Tile(name, true, life.signal)));
      fill(grid, names.length ? [...tiles.values()].map(({ node }) => node) : nothing(values, user));
      refit();
    }
    const groups = [...new Set(cameras.flatMap(({ groups }) => groups))];
    if (groupLinks.dataset.groups !== String(groups)) {
      groupLinks.dataset.groups = groups;
      const linkTo = (group) =>
        element("a.button", { href: link("live", { group }), "aria-current": group === values.group && "page" }, group ?? "All");
      fill(groupLinks, groups.length ? [undefined, ...groups].map(linkTo) : []);
    }
    for (const tile of tiles.values()) {
      tile.liveOnMotion = mode === "motion";
      tile.update();
    }
  }

  function setMode({ target }) {
    localStorage.setItem(MODE_KEY, (mode = target.value));
    show();
  }

  signal.addEventListener("abort", () => life.abort());
  feed.follow(signal, show);
  onKeys({ f: () => toggleFullScreen(grid) }, signal);
  const bar = toolbar(
    groupLinks,
    element("span.far.wide-only"),
    select({ "aria-label": "When to show live video", onchange: setMode }, MODES, mode),
    user.role === "admin" && button("Arrange", arrange),
    button("Full screen", () => toggleFullScreen(grid), ".wide-only"),
  );
  return [element("div.live", {}, bar, grid)];
}

async function oneCamera({ values, user, signal }) {
  const { camera } = values;
  if (!feed.camera(camera)) return [empty(`There is no camera ${camera}.`)];
  const tile = new Tile(camera, false, signal);
  const grid = element("div.grid.single", {}, tile.node);
  const soundButton = element("button", { "aria-pressed": "false", onclick: toggleSound }, "Sound");

  function toggleSound() {
    tile.sound = !tile.sound;
    soundButton.setAttribute("aria-pressed", tile.sound);
    tile.update();
  }

  feed.follow(signal, () => {
    soundButton.hidden = !feed.camera(camera)?.health.audio;
    tile.update();
  });
  const fullScreen = () => toggleFullScreen(grid);
  tile.node.addEventListener("dblclick", fullScreen);
  onKeys({ f: fullScreen, m: toggleSound, "+": () => tile.zoom(1.5), "-": () => tile.zoom(1 / 1.5) }, signal);
  const sensors = user.role === "admin" ? await get(["sensors"], {}, signal) : [];
  const trigger = (name) => async () => {
    await send("POST", ["sensors", name]);
    toast(`${name} has been triggered`);
  };
  const bar = toolbar(
    element("a.button", { href: link("live") }, "All cameras"),
    element("a.button", { href: link("playback", { camera }) }, "Playback"),
    element("a.button", { href: link("events", { camera }) }, "Events"),
    element("a.button", { href: link("search", { camera }) }, "Search"),
    soundButton,
    button("Snapshot", () => showStill(camera)),
    button("Full screen", fullScreen),
    sensors.filter(({ cameras }) => cameras.includes(camera)).map(({ name }) => button(`Trigger ${name}`, trigger(name))),
  );
  bar.classList.add("tools");
  return [element("div.live", {}, bar, grid)];
}

function nothing(values, user) {
  if (values.group) return empty(`No camera is in the group ${values.group}.`);
  const add = element("a", { href: link("setup") }, "Add one.");
  return empty("There are no cameras yet. ", user.role === "admin" && add);
}

/** Lets an admin put the cameras in order and into groups, for everybody. */
function arrange() {
  const list = element("ul.arrange", {}, inOrder(feed.cameras).map(rowFor));

  function rowFor({ name, groups }) {
    const shift = (words, sign, action) => element("button", { type: "button", "aria-label": `Move ${name} ${words}`, onclick: action }, sign);
    const row = element(
      "li",
      { "data-name": name },
      element("b", {}, name),
      element("input", { value: groups.join(", "), placeholder: "Groups", "aria-label": `Groups of ${name}` }),
      shift("up", "↑", () => row.previousSibling && row.after(row.previousSibling)),
      shift("down", "↓", () => row.nextSibling && row.before(row.nextSibling)),
    );
    return row;
  }

  async function save() {
    for (const [order, row] of [...list.children].entries()) {
      const groups = [...new Set(row.querySelector("input").value.split(",").map((group) => group.trim()))].filter(Boolean);
      const before = feed.camera(row.dataset.name);
      if (before && (before.order !== order || String(before.groups) !== String(groups))) {
        await send("PATCH", ["cameras", before.name], { order, groups: groups.length ? groups : null });
      }
    }
    shown.close();
  }

  const shown = dialog(
    "",
    form(
      ".stack",
      save,
      element("h2", {}, "Order and groups"),
      element("small", {}, "A camera can be in several groups. Put commas between their names."),
      list,
      toolbar(element("button.primary", {}, "Save"), button("Cancel", () => shown.close())),
    ),
  );
}
