// Reading the REST API. The token, where one is needed, lasts as long as the tab.

export class NeedsToken extends Error {}

export class Refused extends Error {}

export const setToken = (token) => sessionStorage.setItem("token", token);

export async function get(route, query = {}) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(`api/v1/${route}?${new URLSearchParams(query)}`, {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(10_000),
  });
  if (response.status === 401) throw new NeedsToken(token ? "That token was not accepted." : "");
  const body = await response.json();
  if (!response.ok) throw new (response.status === 400 ? Refused : Error)(body.error);
  return body;
}
