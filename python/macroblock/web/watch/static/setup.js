// Adds, changes and removes cameras. Only what was changed is sent, and so written to the file.

import { get, link, send } from "./api.js";
import { button, card, element, field, form, select, toast, toolbar } from "./dom.js";
import { zoneEditor } from "./zones.js";

const SOURCE_HINT = "An rtsp:// or http:// address, or a device such as /dev/video0";
const RECORD = [["motion", "On motion or a sensor"], ["always", "Always"], ["never", "Never"]];

export async function setup({ values, signal }) {
  const cameras = await get(["cameras"], {}, signal);
  const camera = values.add ? null : (cameras.find(({ name }) => name === values.camera) ?? cameras[0]);
  const tab = (words, to, isCurrent) => element("a.button", { href: link("setup", to), "aria-current": isCurrent && "page" }, words);
  const tabs = toolbar(
    cameras.map(({ name }) => tab(name, { camera: name }, name === camera?.name)),
    tab("Add a camera", { add: 1 }, !camera),
  );
  return [tabs, camera ? changing(camera, signal) : adding()];
}

const text = (name, value, more) =>
  element("input", { name, autocomplete: "off", autocapitalize: "none", spellcheck: "false", ...more, value });

function adding() {
  const add = async ({ name, source }) => {
    await send("POST", ["cameras", name.trim()], { source });
    location.hash = link("setup", { camera: name.trim() });
  };
  return form(
    ".narrow",
    add,
    card(
      "New camera",
      field("Name", text("name", "", { required: true, maxlength: 48 })),
      field("Source", text("source", "", { required: true, placeholder: "rtsp://user:password@camera.local/main" }), SOURCE_HINT),
      element("button.primary", {}, "Add"),
    ),
  );
}

function changing({ name, settings }, signal) {
  const [editor, chosenShapes] = zoneEditor(name, settings, signal);
  const number = (key, words, max, hint) => field(words, text(key, settings[key], { type: "number", min: 0, max, step: "any", required: true }), hint);
  const flag = (key, words) => element("label.flag", {}, element("input", { name: key, type: "checkbox", checked: settings[key] }), words);
  const touched = new Set();

  async function save(_, { elements }) {
    const valueOf = (input) => ({ checkbox: input.checked, number: input.valueAsNumber, range: input.valueAsNumber })[input.type] ?? (input.value || null);
    const now = { ...Object.fromEntries([...touched].map((key) => [key, valueOf(elements[key])])), ...chosenShapes() };
    const changes = Object.entries(now).filter(([key, value]) => JSON.stringify(value) !== JSON.stringify(settings[key]));
    ({ settings } = await send("PATCH", ["cameras", name], Object.fromEntries(changes)));
    for (const key of ["source", "substream"]) elements[key].value = settings[key] ?? "";
    toast("Saved");
  }

  async function remove() {
    if (!confirm(`Remove ${name}? Its footage is kept.`)) return;
    await send("DELETE", ["cameras", name]);
    location.hash = link("setup", { removed: name });
  }

  const node = form(
    ".setup",
    save,
    editor,
    element(
      "div.stack",
      {},
      card(
        "Detection",
        flag("detect", "Detect motion"),
        field("Sensitivity", text("sensitivity", settings.sensitivity, { type: "range", min: 0, max: 1, step: 0.05 })),
        element("div.pair", {}, number("min_size", "Minimum size (pixels)", 16_384), number("min_duration", "Minimum duration (s)", 60)),
      ),
      card(
        "Recording",
        field("Record", select({ name: "record" }, RECORD, settings.record)),
        element("div.pair", {}, number("pre_roll", "Pre-roll (s)", 60), number("post_roll", "Post-roll (s)", 3600)),
        flag("audio", "Record audio"),
        flag("record_outside_zones", "Record motion outside the zones too"),
      ),
      card(
        "Connection",
        field("Source", text("source", settings.source, { required: true }), SOURCE_HINT),
        field("Sub-stream", text("substream", settings.substream), "Optional: a smaller stream to detect in"),
      ),
      toolbar(element("button.primary", {}, "Save"), button("Remove this camera", remove, ".far")),
    ),
  );
  node.addEventListener("input", ({ target }) => target.name && touched.add(target.name));
  return node;
}
