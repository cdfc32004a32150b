// Asks the controller once a second, and at once when the address changes.

import { aboutChannel, aboutPlace, addressOf, channelOf, currentView, go, treeOf, watchLinks } from "./address.js";
import { get, NeedsToken, Refused, setToken } from "./api.js";
import { showChart } from "./chart.js";
import { byId } from "./dom.js";
import { noteAnswer, noteAsking, noteFailure } from "./freshness.js";
import { showFigures, showNotices } from "./header.js";
import { watchList } from "./lists.js";
import { NetworkMap } from "./map.js";
import * as panels from "./panels.js";
import { watchSearch } from "./search.js";

const REFRESH_MS = 1000;
const [MOST_CHANNELS, MOST_REQUESTS, MOST_DECISIONS] = [100, 200, 60];

const map = new NetworkMap(byId("map"), (name, port) => go(aboutPlace(name, port)));
let round = 0;
let timer, answered;

// An address may be mistyped, or name what has since left the configuration.
function unlessRefused(answer, instead) {
  return answer.catch((error) => {
    if (error instanceof Refused) return instead(error.message);
    throw error;
  });
}

const explained = (question) => unlessRefused(get("explain", question), (cause) => ({ text: [cause] }));

// The channel that an answer is about: for a host, the one that fares worst.
function treeIn({ host, group, requests }) {
  return host && requests.length ? treeOf(requests[0]) : group;
}

async function load({ tree, question }) {
  const [summary, topology, listing, { decisions }, asked] = await Promise.all([
    get("summary"),
    get("topology", { brief: true }),
    get("channels", { limit: MOST_CHANNELS, brief: true }),
    // The log is in the store, and the rest is worth showing while that is away.
    get("decisions", { limit: MOST_DECISIONS }).catch(() => ({ decisions: null })),
    question && explained(question),
  ]);
  const explanation = asked ?? (summary.switches ? null : await explained({}));
  tree ??= asked && treeIn(asked);
  const drawn = tree ?? listing.channels.map(treeOf)[0];
  const named = drawn && (await unlessRefused(get("channels", channelOf(drawn)), () => null));
  const channel = named?.channels[0];
  const audience = channel
    ? await get("requests", { ...channelOf(treeOf(channel)), limit: MOST_REQUESTS, order: "worst" })
    : { requests: [], total: 0 };
  return { summary, topology, listing, decisions, explanation, tree, channel, audience };
}

function show({ summary, topology, listing, decisions, explanation, tree, channel, audience }) {
  const { links, question } = currentView();
  // Keep the channel that an answer led to, though another may fare worse later.
  if (tree && !currentView().tree) history.replaceState(null, "", addressOf({ tree }));
  const labels = [...byId("labels").options].some(({ value }) => value === links) ? links : "none";
  if (byId("labels").value !== labels) byId("labels").value = labels;
  const per = summary.per_hour ? " an hour" : "";
  noteAnswer(summary);
  showFigures(summary);
  showNotices(summary);
  panels.showChannels(listing, tree, channel, per);
  panels.showRequests(audience, per);
  panels.showDecisions(decisions);
  panels.showExplanation(explanation ?? { text: [] });
  byId("hint").hidden = Boolean(explanation);
  if (byId("link-list").open) panels.showLinks(topology);
  byId("network").classList.toggle("measuring", labels !== "none");
  map.show({ topology, channel, labels, explanation, alarms: summary.alarms, drains: summary.drains });
  showChart(byId("chart"), summary);
  if (answered !== JSON.stringify(question)) reveal(question, explanation);
  answered = JSON.stringify(question);
}

// Brings a new answer into view, from its top. For a channel, that is its tree.
function reveal(question, explanation) {
  byId("answer").scrollTop = 0;
  if (!question) return;
  const isOfTree = explanation.group && !explanation.host && !question.alarm;
  byId(isOfTree ? "network" : "why").scrollIntoView({ block: "nearest" });
}

async function refresh() {
  const mine = ++round;
  clearTimeout(timer);
  noteAsking();
  try {
    const state = await load(currentView());
    if (mine !== round) return;
    byId("sign-in").hidden = true;
    show(state);
  } catch (error) {
    if (mine !== round) return;
    noteFailure(error.message);
    if (error instanceof NeedsToken) { // Refreshing stops until the form is sent.
      byId("sign-in").hidden = false;
      return byId("sign-in").token.focus();
    }
  }
  if (!document.hidden) timer = setTimeout(refresh, REFRESH_MS);
}

addEventListener("popstate", ({ state }) => {
  if (state?.isAgain) answered = null;
  refresh();
});
document.addEventListener("visibilitychange", refresh);
byId("channel").addEventListener("change", ({ target }) => {
  const channel = channelOf(target.value);
  if (channel.source) go(aboutChannel(channel));
});
byId("labels").addEventListener("change", ({ target }) => go(addressOf({ links: target.value === "none" ? null : target.value })));
byId("link-list").addEventListener("toggle", refresh);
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
["alarms", "explanation", "requests", "decisions", "links"].map(byId).forEach(watchList);
watchLinks();
watchSearch();
refresh();
