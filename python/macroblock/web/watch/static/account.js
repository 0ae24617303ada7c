// One's own password; and for an admin, the users and the tokens.

import { get, send } from "./api.js";
import { button, card, dialog, element, field, fill, form, select, toast, toolbar } from "./dom.js";
import { feed } from "./feed.js";

const USER_ROLES = [["viewer", "Viewer"], ["admin", "Admin"]];
const TOKEN_ROLES = [...USER_ROLES, ["sensor", "Sensor"]];

const password = (name, autocomplete) => element("input", { name, type: "password", autocomplete, required: true });

export async function account({ user, signal }) {
  const change = async (values, node) => {
    await send("PUT", ["session", "password"], values);
    node.reset();
    toast("The password has been changed");
  };
  const signOut = async () => {
    await send("DELETE", ["session"]);
    location.reload();
  };
  const own = card(
    `${user.name} (${user.role})`,
    form(
      ".stack",
      change,
      field("Current password", password("password", "current-password")),
      field("New password", password("new_password", "new-password"), "At least 8 characters"),
      toolbar(element("button.primary", {}, "Change password"), button("Sign out", signOut, ".far")),
    ),
  );
  if (user.role !== "admin") return [element("div.narrow", {}, own)];
  const users = await accountList("users", "Users", "user", USER_ROLES, signal, field("Password", password("password", "new-password")));
  const tokens = await accountList("tokens", "API tokens", "token", TOKEN_ROLES, signal);
  return [element("div.cards", {}, own, users, tokens)];
}

async function accountList(route, title, noun, roles, signal, moreFields) {
  const list = element("ul.shapes");

  async function load() {
    fill(list, (await get([route], {}, signal)).map(({ name, role, cameras }) => {
      const remove = async () => {
        if (confirm(`Remove the ${noun} ${name}?`)) await send("DELETE", [route, name]);
        await load();
      };
      const rights = cameras ? `${role} of ${cameras.join(", ") || "no camera"}` : role;
      const edit = route === "users" && role === "viewer" && button("Cameras", () => editCameras(name, cameras, load), ".far");
      return element("li", {}, element("span", {}, `${name} `, element("span.quiet", {}, rights)), edit, button("Remove", remove));
    }));
  }

  async function add({ name, ...values }, node) {
    const cameras = values.role === "viewer" ? choice.cameras() : null;
    const { secret } = await send("POST", [route, name.trim()], { ...values, cameras });
    node.reset();
    choice.node.hidden = false;
    if (secret) showSecret(name, secret);
    await load();
  }

  const choice = cameraChoice(null);
  const onchange = ({ target }) => (choice.node.hidden = target.value !== "viewer");
  await load();
  const names = element(
    "div.pair",
    {},
    field("Name", element("input", { name: "name", autocomplete: "off", required: true })),
    field("Role", select({ name: "role", onchange }, roles)),
  );
  return card(title, list, form(".stack", add, names, moreFields, choice.node, element("button", {}, `Add a ${noun}`)));
}

/** Returns checkboxes for the cameras, and a function that gives the chosen names, or null for all. */
function cameraChoice(chosen) {
  const checkbox = (checked) => element("input", { type: "checkbox", checked });
  const all = checkbox(!chosen);
  const names = [...new Set([...feed.cameras.map(({ name }) => name), ...(chosen ?? [])])];
  const boxes = names.map((name) => [name, checkbox(chosen?.includes(name))]);
  const node = element(
    "div.camera-rights",
    {},
    element("label.flag", {}, all, "All cameras"),
    element("div.toolbar", {}, boxes.map(([name, box]) => element("label.flag", {}, box, name))),
  );
  return { node, cameras: () => (all.checked ? null : boxes.filter(([, box]) => box.checked).map(([name]) => name)) };
}

function editCameras(user, cameras, onSaved) {
  const choice = cameraChoice(cameras);
  const save = async () => {
    await send("PATCH", ["users", user], { cameras: choice.cameras() });
    shown.close();
    await onSaved();
  };
  const buttons = toolbar(button("Save", save, ".primary"), button("Cancel", () => shown.close()));
  const shown = dialog("", element("h2", {}, `Cameras that ${user} may see`), choice.node, buttons);
}

function showSecret(name, secret) {
  const code = element("code", {}, secret);
  const copy = async ({ target }) => {
    getSelection().selectAllChildren(code);
    // Browsers offer the clipboard API only over HTTPS and on localhost.
    if (navigator.clipboard) await navigator.clipboard.writeText(secret);
    else if (!document.execCommand("copy")) throw new Error("this browser does not let the page copy");
    target.textContent = "Copied";
  };
  const words = element("p", {}, `This is the secret of ${name}. It is not shown again.`);
  const shown = dialog(".secret", words, code, toolbar(button("Copy", copy, ".primary"), button("Close", () => shown.close())));
}
