// The tables and lists around the map.

import { aboutChannel, aboutHost, aboutPlace, treeOf } from "./address.js";
import { byId, html } from "./dom.js";
import { amount, channelName, clock, counted, delay, percent, portName, price, rate } from "./format.js";
import { showCut, showList } from "./lists.js";

const MOST_LINKS = 200;
// The addresses under which a static router port makes its requests.
const UNNAMED = ["0.0.0.0", "::"];

// `tree` is what the address asks for, and `chosen` its channel if there is one.
export function showChannels({ channels, total }, tree, chosen, per) {
  const { compare } = new Intl.Collator("en", { numeric: true });
  const names = new Map([...channels, ...(chosen ? [chosen] : [])].map((each) => [treeOf(each), channelName(each)]));
  showCut("channels-cut", names.size, total, "the channels with most requests. Search for any other");
  if (tree && !chosen) names.set(tree, `${tree} (no source)`);
  const options = [...names].sort((a, b) => compare(a[1], b[1]));
  showList(byId("channel"), options.map(([value, words]) => html("option", { value }, words)));
  const value = chosen ? treeOf(chosen) : (tree ?? "");
  if (byId("channel").value !== value) byId("channel").value = value;
  const absence = tree ? `Nothing is sent to ${tree}.` : "No source is sending yet.";
  byId("tree-text").textContent = chosen ? treeInWords(chosen, per) : absence;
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

export function showLinks({ links, failed_links, host_ports }) {
  const isDrained = (link) => link.condition === "drained";
  const working = [...links, ...host_ports].sort((a, b) => isDrained(b) - isDrained(a) || b.utilisation - a.utilisation);
  const all = [...failed_links, ...working];
  showList(byId("links"), all.slice(0, MOST_LINKS).map(linkRow));
  showCut("links-cut", MOST_LINKS, all.length, "the failed, the drained and the fullest");
}

function linkRow(link) {
  const [name, port] = link.direction ? [link.switch, portName(link.port)] : [link.from, link.from_port];
  const ends = [`${name}:${port}`, link.direction ? "hosts" : `${link.to}:${link.to_port}`];
  const [from, to] = link.direction === "from_hosts" ? ends.toReversed() : ends;
  const condition = link.condition ?? (link.drained ? "drained, down" : "down");
  const figures = !link.condition ? Array(7).fill("") : [
    ...[link.capacity_bps, link.reserved_bps, link.other_bps].map(rate),
    link.protected === false ? "unprotected" : rate(link.dropped_bps),
    percent(link.utilisation),
    delay(link),
    price(link),
  ];
  return html(
    "tr", { "data-key": `${from} ${to}`, "data-condition": condition },
    html("td", {}, html("a", { href: aboutPlace(name, port) }, from)),
    html("td", {}, to),
    ...[...figures, condition].map((words) => html("td", { class: "n" }, words)),
  );
}

export function showRequests({ requests, total }, per) {
  byId("revenue-heading").textContent = `revenue${per}`;
  showList(byId("requests"), requests.map((request) => html(
    "tr", { "data-key": `${request.host} ${request.switch} ${request.port}` },
    html("td", {}, html("a", { href: aboutChannel(request) }, UNNAMED.includes(request.host) ? "router" : request.host)),
    html("td", {}, request.switch),
    html("td", { class: "n" }, amount(request.revenue)),
    html("td", { class: "n wide" }, request.priority),
    html("td", { "data-status": request.status }, request.status),
  )));
  showCut("requests-cut", requests.length, total, "the unserved first, then the newest");
}

// The list holds still while someone moves through it by keyboard. It is null if it cannot be read.
export function showDecisions(decisions) {
  const isHeld = byId("decisions").querySelector(":focus-visible");
  byId("log-state").textContent = isHeld ? "paused until you leave the list" : decisions ? "" : "cannot be read now";
  if (isHeld || !decisions) return;
  showList(byId("decisions"), decisions.toReversed().map((decision) => {
    const { source, host, verdict } = decision;
    const href = source ? aboutChannel(decision) : host ? aboutHost(host) : aboutPlace(decision.switch);
    const link = html("a", { href, "data-status": verdict }, `${clock(decision.time)} ${decision.text}`);
    return html("li", { "data-key": decision.id }, link);
  }));
}

// A channel that the answer lists leads to its own tree and answer.
export function showExplanation({ text, channels = [], links = [] }) {
  const listed = [...channels, ...links.flatMap((link) => link.channels)];
  showList(byId("explanation"), text.map((line, index) => {
    const channel = listed.find((each) => line.startsWith(`  ${channelName(each)} takes `));
    const name = channel && channelName(channel);
    const parts = channel ? [html("a", { href: aboutChannel(channel) }, name), line.trim().slice(name.length)] : [line];
    return html("p", { "data-key": index, class: line.startsWith("  ") ? "detail" : "" }, ...parts);
  }));
}
