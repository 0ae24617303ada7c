// Shows the view that the address names. A view gives its elements, and stops at its signal.
// What it keeps in its `memory` is there again when the user comes back by Back or Forward.

import { account } from "./account.js";
import { get } from "./api.js";
import { followArming } from "./arming.js";
import { empty, fill } from "./dom.js";
import { events } from "./events.js";
import { feed } from "./feed.js";
import { health } from "./health.js";
import { live } from "./live.js";
import { plan } from "./plan.js";
import { playback } from "./playback.js";
import { search } from "./search.js";
import { setup } from "./setup.js";

const [user] = await Promise.all([get(["session"]), feed.open()]);
feed.user = user;
const isAdmin = user.role === "admin";
const views = new Map(Object.entries({ live, events, search, playback, plan, health, account, ...(isAdmin && { setup }) }));
const main = document.querySelector("main");
const MAX_MEMORIES = 12;
/** For each entry of the history, this has where it was scrolled to and what its view has kept. */
const memories = new Map();
let visit = null;
/** A view that has a form sets this to a function that says whether it has unsaved changes. */
let hasUnsavedChanges = () => false;

function recall() {
  if (!history.state?.entry) history.replaceState({ entry: 1 + Math.random() }, "");
  const { entry } = history.state;
  const memory = memories.get(entry) ?? { entry, scrollY: 0 };
  memories.delete(entry); // A map keeps its order, so the least recently used comes first.
  memories.set(entry, memory);
  if (memories.size > MAX_MEMORIES) memories.delete(memories.keys().next().value);
  return memory;
}

async function show() {
  if (main.ariaBusy === "false") visit.memory.scrollY = scrollY;
  visit?.life.abort();
  visit = { life: new AbortController(), memory: recall() };
  hasUnsavedChanges = () => false;
  const { memory } = visit;
  const { signal } = visit.life;
  const [asked, query] = location.hash.slice(1).split("?");
  const name = views.has(asked) ? asked : "live";
  for (const tab of document.querySelectorAll("nav a, #who")) {
    tab.ariaCurrent = tab.hash === `#${name}` ? "page" : null;
  }
  const values = Object.fromEntries(new URLSearchParams(query));
  const guard = (check) => signal.aborted || (hasUnsavedChanges = check);
  main.ariaBusy = true;
  const nodes = await views.get(name)({ values, user, signal, guard, memory }).catch((error) => [empty(error.message)]);
  if (signal.aborted) return;
  // A filter shows its view again, and must not lose the keyboard's focus by that.
  const focused = main.querySelector(".filters :focus-visible")?.name;
  fill(main, nodes);
  if (focused) main.querySelector(`.filters [name=${focused}]`)?.focus();
  scrollTo(0, memory.scrollY);
  main.ariaBusy = false;
}

/** A storage fault concerns every camera, so every view shows it. */
function showStorageFault() {
  const fault = [...feed.events.values()].find(({ kind }) => kind === "storage");
  const banner = document.getElementById("storage-fault");
  banner.hidden = !fault;
  banner.textContent = fault?.label ?? "";
}

document.getElementById("who").textContent = user.name;
document.querySelector("[data-admin]").hidden = !isAdmin;
followArming(document.getElementById("arming"), isAdmin);
history.scrollRestoration = "manual";
feed.follow(undefined, showStorageFault);
addEventListener("hashchange", ({ oldURL }) => {
  if (hasUnsavedChanges() && !confirm("Leave without saving your changes?")) history.pushState({ entry: visit.memory.entry }, "", oldURL);
  else show();
});
addEventListener("beforeunload", (event) => hasUnsavedChanges() && event.preventDefault());
show();
