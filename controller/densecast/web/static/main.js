// Asks the controller once a second, and at once when the user chooses something.

import { get, NeedsToken, setToken } from "./api.js";
import { showChart } from "./chart.js";
import { byId } from "./dom.js";
import { NetworkMap } from "./map.js";
import * as panels from "./panels.js";

const REFRESH_MS = 1000;

const map = new NetworkMap(byId("map"));
const chosen = { channel: null, member: null };
let round = 0;
let timer;

function choose({ source, group, host }) {
  chosen.channel = { source, group };
  if (host) chosen.member = { host, group };
  refresh();
}

async function load() {
  const [summary, topology, { channels }, { decisions }, named, explanation] = await Promise.all([
    get("summary"),
    get("topology"),
    get("channels", { limit: 100 }),
    get("decisions", { limit: 60 }),
    chosen.channel && get("channels", chosen.channel),
    chosen.member && get("explain", chosen.member),
  ]);
  const channel = named?.channels[0] ?? channels[0];
  const query = channel && { source: channel.source, group: channel.group, limit: 200 };
  const requests = channel ? (await get("requests", query)).requests : [];
  return { summary, topology, channels, decisions, channel, requests, explanation };
}

function show({ summary, topology, channels, decisions, channel, requests, explanation }) {
  panels.showFigures(summary);
  panels.showChannels(channel ? [...channels, channel] : [], channel);
  panels.showRequests(requests, choose);
  panels.showDecisions(decisions, choose);
  if (explanation) panels.showExplanation(explanation);
  if (byId("link-list").open) panels.showLinks(topology.links);
  map.show(topology, channel, byId("labels").value);
  showChart(byId("chart"), summary);
  warn(summary.store_failure && `The state cannot be saved: ${summary.store_failure}`);
}

function warn(text) {
  Object.assign(byId("problem"), { hidden: !text, textContent: text ?? "" });
}

async function refresh() {
  const mine = ++round;
  clearTimeout(timer);
  try {
    const state = await load();
    if (mine !== round) return;
    byId("sign-in").hidden = true;
    show(state);
  } catch (error) {
    if (error instanceof NeedsToken) byId("sign-in").hidden = false;
    else warn(`The controller does not answer (${error.message}). What you see may be old.`);
  }
  if (mine === round && !document.hidden) timer = setTimeout(refresh, REFRESH_MS);
}

byId("channel").addEventListener("change", ({ target }) => {
  const [group, source] = target.value.split(" from ");
  choose({ source, group });
});
byId("labels").addEventListener("change", refresh);
byId("link-list").addEventListener("toggle", refresh);
document.addEventListener("visibilitychange", refresh);
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(event.target.token.value);
  refresh();
});
byId("theme").addEventListener("click", () => {
  const { dataset } = document.documentElement;
  const dark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  dataset.theme = dark ? "light" : "dark";
});
for (const button of document.querySelectorAll("[data-zoom]")) {
  button.addEventListener("click", () => map.viewport.press(button.dataset.zoom));
}
refresh();
