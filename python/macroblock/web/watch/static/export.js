// The range to export or protect: dragged on the timeline, or typed.

import { address, get, send } from "./api.js";
import { button, element, field, toast, toolbar } from "./dom.js";
import { feed } from "./feed.js";
import { duration, fromInput, toInput } from "./format.js";

export function timeInput(take) {
  const onchange = ({ target }) => target.value && fromInput(target.value) > 0 && take(fromInput(target.value));
  return element("input", { type: "datetime-local", step: 1, onchange });
}

/** Gives the form's `node`, and `setRange(start, end)`. */
export function exportForm(camera, transport, timeline) {
  // The times are kept apart from the inputs, in which an hour comes twice each autumn.
  const range = [null, null];
  const inputs = range.map((_, edge) => timeInput((time) => set(edge, time)));
  const length = element("span.quiet");
  const selectButton = element("button", { "aria-pressed": "false", onclick: toggleSelecting }, "Drag a range");
  const h264 = element("input", { type: "checkbox" });
  const subtitles = element("input", { type: "checkbox", checked: true });

  function set(edge, time) {
    range[edge] = time;
    if (inputs[edge] !== document.activeElement) inputs[edge].value = toInput(time);
    timeline.range = range[0] !== null && range[0] < range[1] ? [...range] : null;
    length.textContent = timeline.range ? duration(range[1] - range[0]) : "";
    timeline.draw();
  }

  function toggleSelecting() {
    timeline.isSelecting = !timeline.isSelecting;
    selectButton.setAttribute("aria-pressed", timeline.isSelecting);
  }

  function period() {
    if (!timeline.range) throw new Error("choose a start, and an end that is later");
    return { start: range[0].toFixed(3), end: range[1].toFixed(3) };
  }

  async function download() {
    const { footage } = await get(["cameras", camera, "timeline"], period());
    if (!footage.length) throw new Error("there is no footage in that time");
    const offset = -new Date(1000 * range[0]).getTimezoneOffset();
    const options = { codec: h264.checked ? "h264" : null, clock: subtitles.checked, utc_offset: offset };
    element("a", { href: address(["cameras", camera, "export"], { ...period(), ...options }), download: true }).click();
  }

  async function protect() {
    await send("POST", ["cameras", camera, "protect"], {}, period());
    toast("This range is protected from deletion");
  }

  const node = element(
    "div.stack.export.tools",
    {},
    toolbar(
      field("Export from", inputs[0]),
      button("Start here", () => set(0, transport.time)),
      field("to", inputs[1]),
      button("End here", () => set(1, transport.time)),
      selectButton,
      length,
    ),
    toolbar(
      button("Export MP4", download, ".primary"),
      element("label.flag", {}, subtitles, "Time as subtitles"),
      element("label.flag", { title: "Video in another codec is encoded again, so that it plays anywhere." }, h264, "Always H.264"),
      feed.user.role === "admin" && button("Protect range", protect, ".far"),
    ),
  );
  return { node, setRange: (start, end) => [start, end].forEach((time, edge) => set(edge, time)) };
}
