// One frame at full size, to save or print.

import { address, request } from "./api.js";
import { button, dialog, element, toolbar } from "./dom.js";
import { feed } from "./feed.js";
import { zonedMoment } from "./format.js";

/** With no time, it is the live picture. */
export async function showStill(camera, time) {
  const response = await request(address(["cameras", camera, "still"], { time: time?.toFixed(3) }));
  const url = URL.createObjectURL(await response.blob());
  const download = decodeURIComponent(response.headers.get("Content-Disposition").split("''")[1]);
  const caption = `${camera} · ${zonedMoment(time ?? feed.now())}`;
  const shown = dialog(
    ".still",
    element("figure", {}, element("img", { src: url, alt: caption }), element("figcaption", {}, caption)),
    toolbar(
      element("a.button.primary", { href: url, download }, "Save"),
      button("Print", () => print()),
      button("Close", () => shown.close()),
    ),
  );
  shown.addEventListener("close", () => URL.revokeObjectURL(url));
}
