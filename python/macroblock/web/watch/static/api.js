// Calls the JSON API. Addresses are relative, so that the page works under a proxy's path.

export class ApiError extends Error {
  constructor(status, reason) {
    super(reason);
    this.status = status;
  }
}

const query = (values) =>
  new URLSearchParams(Object.entries(values).filter(([, value]) => value != null && value !== ""));

export function address(parts, values = {}) {
  const text = String(query(values));
  return `api/${parts.map(encodeURIComponent).join("/")}${text && `?${text}`}`;
}

/** To one of the page's views. */
export function link(view, values = {}) {
  const text = String(query(values));
  return `#${view}${text && `?${text}`}`;
}

/** Changes the address of the view on show, without showing it again. */
export const rewriteAddress = (hash) => history.replaceState(history.state, "", hash);

export async function request(url, options) {
  let response;
  try {
    response = await fetch(url, options);
  } catch (error) {
    throw error.name === "AbortError" ? error : new ApiError(0, "the recorder cannot be reached");
  }
  if (response.status === 401) location.reload(); // which gives the sign-in page
  if (response.ok) return response;
  const body = await response.json().catch(() => ({ error: response.statusText }));
  throw new ApiError(response.status, body.error);
}

export const get = async (parts, values, signal) =>
  (await request(address(parts, values), { signal })).json();

export async function send(method, parts, body = {}, values = {}) {
  const headers = { "Content-Type": "application/json" };
  const response = await request(address(parts, values), { method, headers, body: JSON.stringify(body) });
  return response.status === 204 ? null : response.json();
}
