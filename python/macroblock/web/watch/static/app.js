// Shows the view that the address names. A view gives its elements, and stops at its signal.

import { account } from "./account.js";
import { get } from "./api.js";
import { empty, fill } from "./dom.js";
import { events } from "./events.js";
import { feed } from "./feed.js";
import { health } from "./health.js";
import { live } from "./live.js";
import { plan } from "./plan.js";
import { playback } from "./playback.js";
import { setup } from "./setup.js";

const [user] = await Promise.all([get(["session"]), feed.open()]);
feed.user = user;
const isAdmin = user.role === "admin";
const views = new Map(Object.entries({ live, events, playback, plan, health, account, ...(isAdmin && { setup }) }));
const main = document.querySelector("main");
let visit;
/** A view that has a form sets this to a function that says whether it has unsaved changes. */
let hasUnsavedChanges = () => false;

async function show() {
  visit?.abort();
  hasUnsavedChanges = () => false;
  const { signal } = (visit = new AbortController());
  const [asked, query] = location.hash.slice(1).split("?");
  const name = views.has(asked) ? asked : "live";
  for (const tab of document.querySelectorAll("nav a, #who")) {
    tab.ariaCurrent = tab.hash === `#${name}` ? "page" : null;
  }
  const values = Object.fromEntries(new URLSearchParams(query));
  const guard = (check) => signal.aborted || (hasUnsavedChanges = check);
  main.ariaBusy = true;
  const nodes = await views.get(name)({ values, user, signal, guard }).catch((error) => [empty(error.message)]);
  if (signal.aborted) return;
  fill(main, nodes);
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
feed.follow(undefined, showStorageFault);
addEventListener("hashchange", ({ oldURL }) => {
  if (hasUnsavedChanges() && !confirm("Leave without saving your changes?")) history.pushState(null, "", oldURL);
  else show();
});
addEventListener("beforeunload", (event) => hasUnsavedChanges() && event.preventDefault());
show();
