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

const idOf = ({ source, group, vlan }) => ({ source, group, vlan });

function choose({ source, group, vlan, host }) {
  chosen.channel = { source, group, vlan };
  if (host) chosen.member = { host, group, vlan };
  refresh();
}

async function load() {
  const [summary, topology, { channels }, { decisions }, named, explanation] = await Promise.all([
    get("summary"),
    get("topology", { brief: true }),
    get("channels", { limit: 100, brief: true }),
    get("decisions", { limit: 60 }),
    chosen.channel && get("channels", chosen.channel),
    chosen.member && get("explain", chosen.member),
  ]);
  const largest = !named?.channels.length && channels.length && (await get("channels", idOf(channels[0])));
  const channel = (largest || named)?.channels[0];
  const requests = channel ? (await get("requests", { ...idOf(channel), limit: 200 })).requests : [];
  return { summary, topology, channels, decisions, channel, requests, explanation };
}

function show({ summary, topology, channels, decisions, channel, requests, explanation }) {
  panels.showFigures(summary);
  panels.showChannels(channel ? [...channels, channel] : [], channel);
  panels.showRequests(requests, choose);
  panels.showDecisions(decisions, choose);
  if (explanation) panels.showExplanation(explanation);
  if (byId("link-list").open) panels.showLinks(topology);
  map.show(topology, channel, byId("labels").value);
  showChart(byId("chart"), summary);
  warn(summary.store_failure && `The state cannot be saved: ${summary.store_failure}`);
}

function warn(text) {
  Object.assign(byId("problem"), { hidden: !text, textContent: text ?? "" });
}

// Refreshing stops until the form is sent.
function askForToken(problem) {
  warn(problem);
  byId("sign-in").hidden = false;
  byId("sign-in").token.focus();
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
    if (mine !== round) return;
    if (error instanceof NeedsToken) return askForToken(error.message);
    warn(`The controller does not answer (${error.message}). What you see may be old.`);
  }
  if (!document.hidden) timer = setTimeout(refresh, REFRESH_MS);
}

byId("channel").addEventListener("change", ({ target }) => choose(panels.channelOfKey(target.value)));
byId("labels").addEventListener("change", refresh);
byId("link-list").addEventListener("toggle", refresh);
document.addEventListener("visibilitychange", refresh);
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(event.target.token.value);
  event.target.reset();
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
