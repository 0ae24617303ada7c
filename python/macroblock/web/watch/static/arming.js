// The header's choice of the arming mode, which says which cameras alert.

import { get, send } from "./api.js";
import { element, fill, repeat, select, toast } from "./dom.js";

const REFRESH_SECONDS = 5; // Home Assistant or another admin may change the mode.

/** Fills `place`, which stays empty if no modes are configured. Only an admin can change the mode. */
export function followArming(place, isAdmin) {
  let shown = "";

  function show({ mode, modes }) {
    if (shown === JSON.stringify([mode, modes])) return;
    shown = JSON.stringify([mode, modes]);
    const choice = select({ "aria-label": "Arming mode", disabled: !isAdmin, onchange }, modes.map((name) => [name, name]), mode);
    fill(place, modes.length > 0 && element("label.quiet", {}, "Mode ", choice));
  }

  async function onchange({ target }) {
    try {
      const { mode } = await send("PATCH", ["arming"], { mode: target.value });
      toast(`The mode is now ${mode}`);
    } finally {
      shown = ""; // A refused choice must not stay on show.
      await refresh();
    }
  }

  const refresh = async () => show(await get(["arming"]));
  repeat(REFRESH_SECONDS, new AbortController().signal, refresh).catch(() => {});
}
