// The map: what is wrong, one channel's tree and dead revenue, and on request a figure for each link.

import { svg } from "./dom.js";
import { amount, delay, percent, price, rate } from "./format.js";
import { Labels } from "./labels.js";
import { layout } from "./layout.js";
import * as symbols from "./symbols.js";
import { Viewport } from "./viewport.js";

const REACH_OF_TAP = 12;
const ALONG_LINK = [0.27, 0.36, 0.18];
const RADII = { offline: 8, source: 8, unserved: 6, served: 7, drained: 6, switch: 4 };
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
  // `choose` is given the switch that was clicked or tapped, and for a link its port.
  constructor(element, choose) {
    Object.assign(this, { element, choose, nodes: [], cables: [] });
    this.viewport = new Viewport(element, () => this.draw(), (point) => this.tap(point));
  }

  show({ topology, channel, labels, alarms, drains, explanation }) {
    const { switches, links, failed_links } = topology;
    const shape = JSON.stringify(switches.map((entry) => [entry.name, entry.position]));
    const cableCount = links.length / 2 + failed_links.length;
    // A link that fails, or returns, leaves the switches where they are.
    if (shape !== this.shape || cableCount > this.cableCount) {
      Object.assign(this, { shape, cableCount, places: layout(switches, [...links, ...failed_links]) });
    }
    const drained = drains.flatMap(({ ends: [end] }) => (end.port ? [] : [end.switch]));
    const asked = askedAbout(explanation ?? {}, [...links, ...failed_links]);
    const troubled = groupedBy(alarms.filter((alarm) => alarm.switches.length === 1), (alarm) => alarm.switches[0]);
    Object.assign(this, { topology, channel, labels, drained, troubled, asked });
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
    this.nodes = nodes;
    this.cables = [...links, ...failed].map((link) => ({ link, point: line(link) }));

    const text = new Labels(this.element);
    for (const { centre, reach } of nodes) text.keepClear(centre, reach);
    for (const link of failed) text.keepClear(line(link)(0.5), 6);
    const piles = this.piles(at, text);
    const labelPile = ({ top, revenue }) =>
      text.at(amount(revenue), [[top[0], top[1] - 8]], "dead") || text.beside(amount(revenue), top, 7, "dead");
    piles.slice(0, 1).forEach(labelPile); // The richest goes before even the names.
    for (const { entry, kind, centre, reach } of nodes) text.beside(entry.name, centre, reach, kind === "offline" ? "fault" : "");
    for (const link of failed) text.beside("down", line(link)(0.5), 7, link.drained ? "quiet" : "fault");
    piles.slice(1).forEach(labelPile);
    for (const point of tree) text.keepClear(point(0.5), 6 * size);
    for (const link of measuring ? links.toSorted((a, b) => b.utilisation - a.utilisation) : []) {
      const words = LINK_LABELS[this.labels](link);
      if (words) text.at(words, ALONG_LINK.map(line(link)), "quiet");
    }

    const halves = links.map((link) => symbols.half(link, line(link), size, measuring));
    const branches = tree.map(symbols.branch);
    this.element.replaceChildren(
      ...nodes.flatMap((node) => this.haloOf(node)),
      this.asked.link ? symbols.glow(line(this.asked.link)) : "",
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
    if (this.drained.includes(name)) return "drained";
    if (!online) return "offline";
    if (name === this.channel?.switch) return "source";
    if (this.channel?.unserved.includes(name)) return "unserved";
    return this.channel?.served.includes(name) ? "served" : "switch";
  }

  haloOf(node) {
    const severity = this.troubled.get(node.entry.name)?.[0].severity;
    const kinds = [severity, this.asked.switches.includes(node.entry.name) && "asked"];
    return kinds.filter(Boolean).map((kind) => symbols.halo(node, kind));
  }

  // Chooses the nearest switch within reach, or else the nearest link, by the end that is closer.
  tap([x, y]) {
    const nearest = (items, pointOf) =>
      items
        .map((item) => ({ item, distance: Math.hypot(pointOf(item)[0] - x, pointOf(item)[1] - y) }))
        .filter(({ distance }) => distance <= REACH_OF_TAP)
        .sort((a, b) => a.distance - b.distance)[0]?.item;
    const node = nearest(this.nodes, ({ centre }) => centre);
    const cable = nearest(this.cables, ({ link, point }) => closest(point, link.condition ? 0.5 : 1, [x, y]));
    if (node) this.choose(node.entry.name);
    else if (cable) this.choose(cable.link.from, cable.link.from_port);
  }

  piles(at, text) {
    const dead = Object.entries(this.channel?.dead_revenue ?? {}).filter(([name]) => at.has(name));
    dead.sort((a, b) => b[1] - a[1]);
    return dead.map(([name, revenue]) => symbols.pile(at.get(name), revenue, dead[0][1], text));
  }
}

// What an answer is about: a link, a switch, or the switches of a host.
function askedAbout({ host, requests, switch: name, port }, links) {
  const link = links.find((k) => (k.from === name && k.from_port === port) || (k.to === name && k.to_port === port));
  return { link, switches: host ? requests.map((request) => request.switch) : link ? [] : [name] };
}

// The point of a link that is closest to another, up to some share of its length.
function closest(point, most, [x, y]) {
  const [[x0, y0], [x1, y1]] = [point(0), point(1)];
  const share = ((x - x0) * (x1 - x0) + (y - y0) * (y1 - y0)) / ((x1 - x0) ** 2 + (y1 - y0) ** 2);
  return point(Math.min(most, Math.max(0, share)));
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
