// The map: what is wrong, one channel's tree and dead revenue, and on request a figure for each link.

import { svg } from "./dom.js";
import { amount, delay, percent, price, rate } from "./format.js";
import { Labels } from "./labels.js";
import { layout } from "./layout.js";
import * as symbols from "./symbols.js";
import { Viewport } from "./viewport.js";

const ALONG_LINK = [0.27, 0.36, 0.18];
const RADII = { offline: 8, source: 8, unserved: 6, served: 7, switch: 4 };
const BY_IMPORTANCE = Object.keys(RADII);
// What each choice of link labels writes. An empty text is left out.
const LINK_LABELS = {
  load: (link) => (link.utilisation >= 0.005 ? percent(link.utilisation) : ""),
  reserved: (link) => (link.reserved_bps ? rate(link.reserved_bps) : ""),
  other: (link) => (link.other_bps ? rate(link.other_bps) : ""),
  dropped: (link) => (link.dropped_bps ? rate(link.dropped_bps) : ""),
  delay,
  cost: (link) => amount(link.cost),
  price,
  none: () => "",
};

export class NetworkMap {
  constructor(element) {
    this.element = element;
    this.viewport = new Viewport(element, () => this.draw());
  }

  // `asked` has the switches of the host that is being explained.
  show({ topology, channel, labels, requests, alarms, asked }) {
    const { switches, links, failed_links } = topology;
    const shape = JSON.stringify(switches.map((entry) => [entry.name, entry.position]));
    const cables = links.length / 2 + failed_links.length;
    // A link that fails, or returns, leaves the switches where they are.
    if (shape !== this.shape || cables > this.cables) {
      Object.assign(this, { shape, cables, places: layout(switches, [...links, ...failed_links]) });
    }
    const unserved = new Set(requests.filter(({ status }) => status !== "admitted").map((entry) => entry.switch));
    const troubled = groupedBy(alarms.filter((alarm) => alarm.switches.length === 1), (alarm) => alarm.switches[0]);
    Object.assign(this, { topology, channel, labels, unserved, troubled, asked });
    this.draw();
  }

  draw() {
    if (!this.topology) return;
    const { switches, links, failed_links: failed } = this.topology;
    const measuring = this.labels !== "none";
    const at = new Map([...this.places].map(([name, place]) => [name, this.viewport.toScreen(place)]));
    const line = lines([...links, ...failed], at);
    const size = Math.min(1, Math.max(0.55, (7 * this.viewport.scale) / Math.sqrt(switches.length)));
    const tree = (this.channel?.tree ?? []).map(line);
    const routers = groupedBy(this.topology.router_ports, (port) => port.switch);
    const hostPorts = groupedBy(this.topology.host_ports, (port) => port.switch);
    const nodes = switches.map((entry) => {
      const kind = this.kindOf(entry);
      const radius = size * RADII[kind];
      return { entry, kind, radius, reach: radius + (routers.has(entry.name) ? 6 : 1), centre: at.get(entry.name) };
    });
    nodes.sort((a, b) => BY_IMPORTANCE.indexOf(a.kind) - BY_IMPORTANCE.indexOf(b.kind));

    const text = new Labels(this.element);
    for (const { centre, reach } of nodes) text.keepClear(centre, reach);
    for (const link of failed) text.keepClear(line(link)(0.5), 6);
    const piles = this.piles(at, text);
    for (const { entry, kind, centre, reach } of nodes) text.beside(entry.name, centre, reach, kind === "offline" ? "fault" : "");
    for (const link of failed) text.beside("down", line(link)(0.5), 7, "fault");
    for (const { top, revenue } of piles) {
      if (!text.at(amount(revenue), [[top[0], top[1] - 8]], "dead")) text.beside(amount(revenue), top, 7, "dead");
    }
    for (const point of tree) text.keepClear(point(0.5), 6 * size);
    for (const link of measuring ? links.toSorted((a, b) => b.utilisation - a.utilisation) : []) {
      const words = LINK_LABELS[this.labels](link);
      if (words) text.at(words, ALONG_LINK.map(line(link)), "quiet");
    }

    const halves = links.map((link) => symbols.half(link, line(link), size, measuring));
    const branches = tree.map(symbols.branch);
    this.element.replaceChildren(
      ...nodes.flatMap((node) => this.haloOf(node)),
      ...(measuring ? [...branches, ...halves] : [...halves, ...branches]),
      ...tree.map((point) => symbols.arrow(point, size)),
      ...failed.map((link) => symbols.failure(link, line(link))),
      ...nodes.filter(({ entry }) => routers.has(entry.name)).map((node) => symbols.router(node, routers.get(node.entry.name))),
      ...nodes.map((node) => symbols.node(node, this.troubled.get(node.entry.name) ?? [], hostPorts.get(node.entry.name) ?? [])),
      ...piles.map(({ element }) => element),
      ...text.elements,
      switches.length ? "" : svg("text", { x: 0, y: 40 }, "No switch has connected yet."),
    );
  }

  kindOf({ name, online }) {
    if (!online) return "offline";
    if (name === this.channel?.switch) return "source";
    if (this.channel?.served.includes(name)) return "served";
    return this.unserved.has(name) ? "unserved" : "switch";
  }

  haloOf(node) {
    const severity = this.troubled.get(node.entry.name)?.[0].severity;
    return severity || this.asked.includes(node.entry.name) ? [symbols.halo(node, severity ?? "")] : [];
  }

  piles(at, text) {
    const dead = Object.entries(this.channel?.dead_revenue ?? {}).filter(([name]) => at.has(name));
    const richest = Math.max(...dead.map(([, revenue]) => revenue));
    return dead.map(([name, revenue]) => symbols.pile(at.get(name), revenue, richest, text));
  }
}

function groupedBy(entries, keyOf) {
  const groups = new Map();
  for (const entry of entries) groups.set(keyOf(entry), [...(groups.get(keyOf(entry)) ?? []), entry]);
  return groups;
}

// For a link, the point at any share of its length. Parallel cables lie side by side.
function lines(links, at) {
  const cable = (link) => (link.from < link.to ? link.from_port : link.to_port);
  const pair = (link) => JSON.stringify([link.from, link.to].sort());
  const cables = new Map();
  for (const link of links) cables.set(pair(link), new Set(cables.get(pair(link))).add(cable(link)));
  return (link) => {
    const [[x0, y0], [x1, y1]] = [at.get(link.from) ?? [0, 0], at.get(link.to) ?? [0, 0]];
    const beside = [...(cables.get(pair(link)) ?? [cable(link)])];
    const lane = (beside.indexOf(cable(link)) - (beside.length - 1) / 2) * (link.from < link.to ? 1 : -1);
    const shift = (9 * lane) / (Math.hypot(x1 - x0, y1 - y0) || 1);
    return (share) => [x0 + share * (x1 - x0) + shift * (y0 - y1), y0 + share * (y1 - y0) + shift * (x1 - x0)];
  };
}
