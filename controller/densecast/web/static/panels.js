// The tables and lists around the map.

import { byId, html, showList } from "./dom.js";
import { amount, channelName, clock, counted, delay, onVlan, percent, portName, price, rate } from "./format.js";

const MOST_LINKS = 200;
const WORST_FIRST = ["interrupted", "waiting", "refused", "admitted"];
// The addresses under which a static router port makes its requests.
const UNNAMED = ["0.0.0.0", "::"];

const channelKey = (channel) => `${channel.group} from ${channel.source}${onVlan(channel)}`;

export function channelOfKey(key) {
  const [group, source, vlan = 0] = key.split(/ from | on VLAN /);
  return { source, group, vlan };
}

export function showChannels(channels, chosen, per) {
  const { compare } = new Intl.Collator("en", { numeric: true });
  const options = channels.map((channel) => [channelKey(channel), channelName(channel)]);
  options.sort((a, b) => compare(a[1], b[1]));
  showList(byId("channel"), options, ([value, words]) => html("option", { value }, words));
  byId("tree-text").textContent = chosen ? treeInWords(chosen, per) : "No source is sending yet.";
  if (chosen) byId("channel").value = channelKey(chosen);
}

function treeInWords(channel, per) {
  const dead = Object.values(channel.dead_revenue).reduce((sum, revenue) => sum + revenue, 0);
  const clauses = [
    `${rate(channel.rate_bps)} from ${channel.switch} over ${counted(channel.tree.length, "link")}`,
    `${channel.admitted} of ${counted(channel.requests, "request")} admitted`,
    channel.idle && "the source is silent",
    dead && `dead revenue ${amount(dead)}${per}`,
    channel.priority && `priority ${channel.priority}`,
    channel.policer_dropped_packets && `${amount(channel.policer_dropped_packets)} packets dropped for exceeding the rate`,
  ];
  return `${clauses.filter(Boolean).join("; ")}.`;
}

function ends(link) {
  if (!link.direction) return [`${link.from}:${link.from_port}`, `${link.to}:${link.to_port}`];
  const port = `${link.switch}:${portName(link.port)}`;
  return link.direction === "to_hosts" ? [port, "hosts"] : ["hosts", port];
}

export function showLinks({ links, failed_links, host_ports }) {
  const fullest = [...links, ...host_ports].sort((a, b) => b.utilisation - a.utilisation);
  const failed = failed_links.map((link) => [...ends(link), ...Array(7).fill(""), "down"]);
  const working = fullest.slice(0, MOST_LINKS).map((link) => [
    ...ends(link),
    ...[link.capacity_bps, link.reserved_bps, link.other_bps].map(rate),
    link.protected === false ? "unprotected" : rate(link.dropped_bps),
    percent(link.utilisation),
    delay(link),
    price(link),
    link.condition,
  ]);
  const cell = (words, index) => html("td", index > 1 ? { class: "n" } : {}, words);
  showList(byId("links"), [...failed, ...working], (row) =>
    html("tr", { "data-condition": row.at(-1) }, ...row.map(cell)));
}

export function showRequests(requests, choose, per) {
  byId("revenue-heading").textContent = `revenue${per}`;
  const steady = requests.map(({ earned, ...request }) => request);
  steady.sort((a, b) => WORST_FIRST.indexOf(a.status) - WORST_FIRST.indexOf(b.status));
  showList(byId("requests"), steady, (request) => {
    const row = html(
      "tr", {},
      html("td", {}, html("button", { type: "button" }, UNNAMED.includes(request.host) ? "router" : request.host)),
      html("td", {}, request.switch),
      html("td", { class: "n" }, amount(request.revenue)),
      html("td", { class: "n wide" }, request.priority),
      html("td", { "data-status": request.status }, request.status),
    );
    row.addEventListener("click", () => choose(request));
    return row;
  });
}

export function showDecisions(decisions, choose) {
  // Hold still while someone moves through the list by keyboard.
  if (byId("decisions").querySelector(":focus-visible")) return;
  showList(byId("decisions"), decisions.toReversed(), (decision) => {
    const attributes = { type: "button", "data-status": decision.verdict };
    const button = html("button", attributes, `${clock(decision.time)} ${decision.text}`);
    button.addEventListener("click", () => choose(decision));
    return html("li", {}, button);
  });
}

export function showExplanation({ text }) {
  showList(byId("explanation"), [...text.entries()], ([, line]) => html("p", {}, line));
}
