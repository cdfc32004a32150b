// The figures, tables and lists around the map.

import { byId, html, showList } from "./dom.js";
import { amount, clock, onVlan, percent, portName, price, rate } from "./format.js";

const MOST_LINKS = 200;
// The addresses under which a static router port makes its requests.
const UNNAMED = ["0.0.0.0", "::"];

const channelKey = (channel) => `${channel.group} from ${channel.source}${onVlan(channel)}`;

export function channelOfKey(key) {
  const [group, source, vlan = 0] = key.split(/ from | on VLAN /);
  return { source, group, vlan };
}

export function showFigures(summary) {
  const { admitted, waiting, refused, interrupted } = summary.active;
  const unprotected = summary.unprotected.reduce((sum, { ports }) => sum + ports.length, 0);
  const figures = {
    policy: summary.policy,
    switches: summary.switches,
    links: summary.links,
    channels: summary.channels,
    admitted,
    waiting,
    ...(refused && { refused }),
    ...(interrupted && { interrupted }),
    ...(summary.router_ports.length && { "router ports": summary.router_ports.length }),
    ...(unprotected && { "unprotected links": unprotected }),
    ...(summary.policer_dropped_packets && { "packets over a rate": amount(summary.policer_dropped_packets) }),
    "revenue earned": `${amount(summary.revenue)} of ${amount(summary.offered_revenue)}`,
  };
  showList(byId("figures"), Object.entries(figures), ([name, value]) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, value)));
}

export function showChannels(channels, chosen) {
  const keys = channels.map(channelKey).sort(new Intl.Collator("en", { numeric: true }).compare);
  showList(byId("channel"), keys, (key) => html("option", { value: key }, key));
  byId("tree-text").textContent = chosen ? treeInWords(chosen) : "No source is sending yet.";
  if (chosen) byId("channel").value = channelKey(chosen);
}

function treeInWords(channel) {
  const dead = Object.values(channel.dead_revenue).reduce((sum, revenue) => sum + revenue, 0);
  return `${rate(channel.rate_bps)} from ${channel.switch} over ${channel.tree.length} links; ` +
    `${channel.admitted} of ${channel.requests} requests admitted; dead revenue ${amount(dead)}` +
    (channel.priority ? `; priority ${channel.priority}` : "") +
    (channel.policer_dropped_packets ? `; ${amount(channel.policer_dropped_packets)} packets dropped for exceeding the rate.` : ".");
}

function ends(link) {
  if (!link.direction) return [`${link.from}:${link.from_port}`, `${link.to}:${link.to_port}`];
  const port = `${link.switch}:${portName(link.port)}`;
  return link.direction === "to_hosts" ? [port, "hosts"] : ["hosts", port];
}

export function showLinks({ links, host_ports }) {
  const fullest = [...links, ...host_ports].sort((a, b) => b.utilisation - a.utilisation);
  const rows = fullest.slice(0, MOST_LINKS).map((link) => [
    ...ends(link),
    ...[link.capacity_bps, link.reserved_bps, link.other_bps].map(rate),
    link.protected === false ? "unprotected" : rate(link.dropped_bps),
    percent(link.utilisation),
    price(link),
  ]);
  showList(byId("links"), rows, (cells) =>
    html("tr", {}, ...cells.map((cell, index) => html("td", index > 1 ? { class: "n" } : {}, cell))));
}

export function showRequests(requests, choose) {
  const steady = requests.map(({ earned, ...request }) => request);
  showList(byId("requests"), steady, (request) => {
    const row = html(
      "tr", {},
      html("td", {}, html("button", { type: "button" }, UNNAMED.includes(request.host) ? "router" : request.host)),
      html("td", {}, request.switch),
      html("td", { class: "n" }, amount(request.revenue)),
      html("td", { class: "n" }, request.priority),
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
