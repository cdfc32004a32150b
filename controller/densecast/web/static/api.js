// Reading the REST API. The token, where one is needed, lasts as long as the tab.

export class NeedsToken extends Error {}

export class Refused extends Error {}

export const setToken = (token) => sessionStorage.setItem("token", token);

export async function get(route, query = {}) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(`api/v1/${route}?${new URLSearchParams(query)}`, {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(10_000),
  }).catch(unanswered);
  if (response.status === 401) throw new NeedsToken(token ? "That token was not accepted." : "A token is needed.");
  const body = await response.json().catch(unanswered); // A proxy may answer in its place.
  if (response.status === 400) throw new Refused(body.error);
  if (!response.ok) throw new Error(`The controller answers with an error: ${body.error}`);
  return body;
}

function unanswered() {
  throw new Error("The controller does not answer.");
}
