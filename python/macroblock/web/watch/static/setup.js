// Adds, changes and removes cameras. Only what was changed is sent, and so written to the file.

import { get, link, send } from "./api.js";
import { button, card, checklist, element, field, fill, form, repeat, select, toast, toolbar } from "./dom.js";
import { feed } from "./feed.js";
import { CODECS, LABELS } from "./format.js";
import { retentionFields, retentionForm, retentionValue } from "./retention.js";
import { zoneEditor } from "./zones.js";

const SOURCE_HINT = "An rtsp:// or http:// address, or a device such as /dev/video0";
const RECORD = [["motion", "On motion or a sensor"], ["always", "Continuously"], ["never", "Never"]];
const LABELS_OFF = "To alert only on people, vehicles or animals, this camera must label them, and the configuration file needs a [labels] table.";

export async function setup({ values, signal, guard }) {
  const [cameras, { modes }] = await Promise.all([get(["cameras"], {}, signal), get(["arming"], {}, signal)]);
  const camera = values.add || values.storage ? null : (cameras.find(({ name }) => name === values.camera) ?? cameras[0]);
  const tab = (words, to, isCurrent) => element("a.button", { href: link("setup", to), "aria-current": Boolean(isCurrent) && "page" }, words);
  const tabs = toolbar(
    cameras.map(({ name }) => tab(name, { camera: name }, name === camera?.name)),
    tab("Add camera", { add: 1 }, !camera && !values.storage),
    tab("Storage", { storage: 1 }, values.storage),
    element("a.button", { href: link("account") }, "Users and tokens"),
  );
  if (values.storage) return [tabs, await retentionForm(signal, guard)];
  return [tabs, camera ? cameraForm(camera, modes, signal, guard) : newCameraForm()];
}

const input = (name, value, more) =>
  element("input", { name, autocomplete: "off", autocapitalize: "none", spellcheck: "false", ...more, value });

/** Returns an element for the outcome, and a function that tries a source and says whether it works. */
function connectionTest() {
  const node = element("div.stack.connection-test", { role: "status" });

  async function test(name, source) {
    fill(node, element("p.quiet", {}, "Connecting…"));
    const result = await send("POST", ["cameras", name, "test"], { source }).finally(() => fill(node));
    if (result.problem) {
      fill(node, element("p.warning", {}, `The connection failed: ${result.problem}`));
      return false;
    }
    const jpeg = Uint8Array.from(atob(result.jpeg), (character) => character.charCodeAt(0));
    const src = URL.createObjectURL(new Blob([jpeg], { type: "image/jpeg" }));
    const audio = result.audio ? `${result.audio} audio` : "no audio";
    fill(
      node,
      element("img", { src, alt: "The camera's picture", onload: () => URL.revokeObjectURL(src) }),
      element("p", {}, `Connected: ${CODECS[result.codec]}, ${result.width}×${result.height}, ${audio}`),
    );
    return true;
  }

  return [node, test];
}

function newCameraForm() {
  const [outcome, test] = connectionTest();
  const name = input("name", "", { required: true, maxlength: 48 });
  const source = input("source", "", { required: true, placeholder: "rtsp://user:password@camera.local/main" });
  const addAnyway = button("Add anyway", add);
  addAnyway.hidden = true;
  let workingSource = null;

  async function testSource() {
    const tested = source.value;
    node.inert = true;
    const works = await test(name.value.trim() || "new", tested).finally(() => (node.inert = false));
    workingSource = works ? tested : null;
    addAnyway.hidden = works;
    return works;
  }

  async function add() {
    await send("POST", ["cameras", name.value.trim()], { source: source.value });
    location.hash = link("setup", { camera: name.value.trim() });
  }

  async function testAndAdd() {
    if (workingSource === source.value || (await testSource())) await add();
  }

  const node = form(
    ".narrow",
    testAndAdd,
    card(
      "New camera",
      field("Name", name),
      field("Source", source, SOURCE_HINT),
      outcome,
      toolbar(element("button.primary", {}, "Add"), button("Test connection", () => source.reportValidity() && testSource()), addAnyway),
    ),
  );
  return node;
}

function cameraForm({ name, settings, health }, modes, signal, guard) {
  const zones = zoneEditor(name, settings, signal);
  const [outcome, test] = connectionTest();
  const number = (key, words, max) => field(words, input(key, settings[key], { type: "number", min: 0, max, step: "any", required: true }));
  const flag = (key, words) => element("label.flag", {}, element("input", { name: key, type: "checkbox", checked: settings[key] }), words);
  const touched = new Set();
  const changed = (values) => Object.entries(values).filter(([key, value]) => JSON.stringify(value) !== JSON.stringify(settings[key]));
  const ticked = {};
  const list = (key, words, choices, hint) =>
    element("div.field", {}, element("span", {}, words), checklist(words, choices, settings[key], (chosen) => (ticked[key] = chosen)), element("small", {}, hint));
  const typedValues = () => ({ ...ticked, ...Object.fromEntries([...touched].map((key) => [key, valueOf(node.elements[key])])) });

  async function apply(changes) {
    ({ settings, health } = await send("PATCH", ["cameras", name], changes));
    node.dataset.labels = health.labels;
  }

  async function save() {
    await apply(Object.fromEntries(changed({ ...typedValues(), ...zones.finish() })));
    for (const key of ["source", "substream"]) node.elements[key].value = settings[key] ?? "";
    touched.clear();
    zones.markSaved();
    toast("Saved");
  }

  async function remove() {
    if (!confirm(`Remove ${name}? Its footage is kept.`)) return;
    await send("DELETE", ["cameras", name]);
    guard(() => false);
    location.hash = link("setup", { removed: name });
  }

  const node = form(
    ".setup",
    save,
    element("div.stack", {}, zones.picture, sensitivityControl(name, settings.sensitivity, zones.canvas, apply, signal), zones.tools),
    element(
      "div.stack",
      {},
      card(
        "Detection",
        flag("detect", "Detect motion"),
        flag("labels", "Label people, vehicles and animals"),
        element("div.pair", {}, number("min_size", "Minimum size (pixels)", 16_384), number("min_duration", "Minimum duration (s)", 60)),
      ),
      card(
        "Alerts",
        flag("alerts", "Send alerts"),
        element("div.needs-labels", {}, list("alert_labels", "Alert only on", Object.entries(LABELS), "With none ticked, any motion alerts. A zone can have its own choice.")),
        element("small.lacks-labels", {}, LABELS_OFF),
        modes.length > 0 && list("alert_modes", "Alert only in these modes", modes.map((mode) => [mode, mode]), "With none ticked, it alerts in every mode."),
      ),
      card(
        "Recording",
        field("Record", select({ name: "record" }, RECORD, settings.record)),
        element("div.pair", {}, number("pre_roll", "Pre-roll (s)", 60), number("post_roll", "Post-roll (s)", 3600)),
        flag("audio", "Record audio"),
        flag("record_outside_zones", "Record motion outside the zones too"),
        flag("paused", "Pause recording"),
      ),
      card("Retention", retentionFields(settings, "As in Storage")),
      card(
        "Connection",
        field("Source", input("source", settings.source, { required: true }), SOURCE_HINT),
        field("Sub-stream", input("substream", settings.substream), "Optional: a smaller stream for detection and the grid"),
        outcome,
        toolbar(button("Test connection", () => test(name, node.elements.source.value))),
      ),
      element("div.toolbar.actions", {}, element("button.primary", {}, "Save"), button("Remove this camera", remove, ".far")),
    ),
  );
  node.dataset.labels = health.labels;
  node.addEventListener("input", ({ target }) => target.name && touched.add(target.name));
  guard(() => zones.isChanged() || changed(typedValues()).length > 0);
  return node;
}

function valueOf(control) {
  if (control.dataset.unit) return retentionValue(control);
  if (control.type === "checkbox") return control.checked;
  return control.type === "number" ? control.valueAsNumber : control.value || null;
}

/** The slider applies at once, so that the picture above it shows what the new value detects. */
function sensitivityControl(camera, sensitivity, canvas, apply, signal) {
  const number = element("output", {}, sensitivity.toFixed(2));
  const detected = element("span.quiet.far.detected");
  const slider = element("input", {
    type: "range",
    min: 0,
    max: 1,
    step: 0.05,
    value: sensitivity,
    "aria-label": "Sensitivity",
    oninput: () => (number.value = slider.valueAsNumber.toFixed(2)),
    onchange: () => apply({ sensitivity: slider.valueAsNumber }),
  });
  let health = feed.camera(camera)?.health;
  repeat(1, signal, async () => ({ health } = await get(["cameras", camera], {}, signal))).catch(() => {});
  repeat(0.2, signal, async () => (detected.textContent = detectionStatus(health, Number(canvas.dataset.objects ?? 0))));
  const hint = "Higher values detect fainter motion and raise more false alarms. A change is saved at once.";
  return element("div.card.sensitivity", {}, toolbar("Sensitivity", number, detected), slider, element("small", {}, hint));
}

function detectionStatus(health, objects) {
  if (health?.state !== "live") return "";
  if (health.detection === "learning") return "Learning the scene…";
  if (health.detection !== "on") return `Detection is ${health.detection}`;
  return objects ? `${objects} ${objects === 1 ? "object" : "objects"} detected` : "Nothing detected";
}
