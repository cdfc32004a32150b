// Asks the controller once a second, and at once when the user chooses something.

import { get, NeedsToken, Refused, setToken } from "./api.js";
import { showChart } from "./chart.js";
import { byId } from "./dom.js";
import { showAlarms, showFigures } from "./header.js";
import { NetworkMap } from "./map.js";
import * as panels from "./panels.js";
import { watchSearch } from "./search.js";

const REFRESH_MS = 1000;

const map = new NetworkMap(byId("map"));
// The channel whose tree is drawn, and the query that the panel "Why" answers.
const chosen = { channel: null, question: null };
let round = 0;
let timer;

const idOf = ({ source, group, vlan }) => ({ source, group, vlan });
const urlOf = ({ source, group }) => `udp://[${source}]@[${group}]`;

// Takes a channel, or a request or decision of one.
function choose(entry) {
  chosen.channel = idOf(entry);
  ask({ group: urlOf(entry), vlan: entry.vlan, ...(entry.host && { host: entry.host }) });
}

// Takes what was typed, and turns to the channel that the answer is about.
async function chooseByText(q) {
  const { requests, group } = await get("explain", { q });
  const request = requests.find(({ status }) => status !== "admitted") ?? requests[0];
  if (request || group) chosen.channel = request ? idOf(request) : { group };
  ask({ q });
}

function ask(question) {
  chosen.question = question;
  refresh().then(() => byId("why").scrollIntoView({ block: "nearest" }));
}

// A name that was asked about may since have left the configuration.
function explained(question) {
  return get("explain", question).catch((error) => {
    if (error instanceof Refused) return { text: [error.message], requests: [] };
    throw error;
  });
}

async function load() {
  const [summary, topology, { channels }, { decisions }, named, explanation] = await Promise.all([
    get("summary"),
    get("topology", { brief: true }),
    get("channels", { limit: 100, brief: true }),
    // The log is in the store, and the rest is worth showing while that is away.
    get("decisions", { limit: 60 }).catch(() => ({ decisions: [] })),
    chosen.channel && get("channels", chosen.channel),
    chosen.question && explained(chosen.question),
  ]);
  const largest = !named?.channels.length && channels.length && (await get("channels", idOf(channels[0])));
  const channel = (largest || named)?.channels[0];
  const requests = channel ? (await get("requests", { ...idOf(channel), limit: 200 })).requests : [];
  return { summary, topology, channels, decisions, channel, requests, explanation };
}

function show({ summary, topology, channels, decisions, channel, requests, explanation }) {
  const labels = byId("labels").value;
  const asked = explanation?.host ? explanation.requests.map((request) => request.switch) : [];
  showFigures(summary);
  showAlarms(summary, (alarm) => (alarm.channel ? choose(alarm.channel) : ask({})));
  const per = summary.per_hour ? " an hour" : "";
  panels.showChannels(channel ? [...channels, channel] : [], channel, per);
  panels.showRequests(requests, choose, per);
  panels.showDecisions(decisions, choose);
  if (explanation) panels.showExplanation(explanation);
  if (byId("link-list").open) panels.showLinks(topology);
  byId("network").classList.toggle("measuring", labels !== "none");
  warn(summary.role === "standby" && `This controller is a standby. The leader is ${summary.leader ?? "not known"}.`);
  map.show({ topology, channel, labels, requests, asked, alarms: summary.alarms });
  showChart(byId("chart"), summary);
}

function warn(text) {
  Object.assign(byId("problem"), { hidden: !text, textContent: text || "" });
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
watchSearch({ choose, chooseByText });
refresh();
