// One's own password; and for an admin, the users and the tokens.

import { get, send } from "./api.js";
import { button, card, dialog, element, field, fill, form, select, toast, toolbar } from "./dom.js";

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
    fill(list, (await get([route], {}, signal)).map(({ name, role }) => {
      const remove = async () => {
        if (confirm(`Remove the ${noun} ${name}?`)) await send("DELETE", [route, name]);
        await load();
      };
      return element("li", {}, element("span", {}, `${name} `, element("span.quiet", {}, role)), button("Remove", remove));
    }));
  }

  async function add({ name, ...values }, node) {
    const { secret } = await send("POST", [route, name.trim()], values);
    node.reset();
    if (secret) showSecret(name, secret);
    await load();
  }

  await load();
  const names = element(
    "div.pair",
    {},
    field("Name", element("input", { name: "name", autocomplete: "off", required: true })),
    field("Role", select({ name: "role" }, roles)),
  );
  return card(title, list, form(".stack", add, names, moreFields, element("button", {}, `Add a ${noun}`)));
}

function showSecret(name, secret) {
  const words = element("p", {}, `This is the secret of ${name}. It is not shown again.`);
  const shown = dialog(".secret", words, element("code", {}, secret), toolbar(button("Close", () => shown.close())));
}
