// The map: each direction's load, router ports, and one channel's tree and dead revenue.

import { svg } from "./dom.js";
import { amount, onVlan, percent, portName, price, rate, traffic } from "./format.js";
import { Labels } from "./labels.js";
import { layout } from "./layout.js";
import { Viewport } from "./viewport.js";

const BUSY = 0.5;
const FULL = 0.95;
const MOST_COINS = 8;
const ALONG_LINK = [0.27, 0.36, 0.18];
// What each choice of link labels writes. An empty text is left out.
const LINK_LABELS = {
  load: (link) => (link.utilisation >= 0.005 ? percent(link.utilisation) : ""),
  reserved: (link) => (link.reserved_bps ? rate(link.reserved_bps) : ""),
  other: (link) => (link.other_bps ? rate(link.other_bps) : ""),
  dropped: (link) => (link.dropped_bps ? rate(link.dropped_bps) : ""),
  price,
  none: () => "",
};

export class NetworkMap {
  constructor(element) {
    this.element = element;
    this.viewport = new Viewport(element, () => this.draw());
  }

  show(topology, channel, labels) {
    const shape = JSON.stringify(topology.switches.map((entry) => [entry.name, entry.position]));
    // A link that fails leaves the switches where they are.
    if (shape !== this.shape || topology.links.length > this.linkCount) {
      Object.assign(this, { shape, linkCount: topology.links.length, places: layout(topology) });
    }
    Object.assign(this, { topology, channel, labels });
    this.draw();
  }

  draw() {
    if (!this.topology) return;
    const { switches, links } = this.topology;
    const at = new Map([...this.places].map(([name, place]) => [name, this.viewport.toScreen(place)]));
    const line = lines(links, at);
    const size = Math.min(1, Math.max(0.55, (7 * this.viewport.scale) / Math.sqrt(switches.length)));
    const tree = (this.channel?.tree ?? []).map(line);
    const dead = Object.entries(this.channel?.dead_revenue ?? {}).filter(([name]) => at.has(name));
    const richest = Math.max(...dead.map(([, revenue]) => revenue));
    const text = new Labels(this.element);
    const routers = groupedBySwitch(this.topology.router_ports);
    const hostPorts = groupedBySwitch(this.topology.host_ports);
    const nodes = switches.map((entry) => {
      const kind = role(entry, this.channel);
      const radius = size * (kind === "switch" ? 5 : 8);
      const reach = radius + (routers.has(entry.name) ? 6 : 1);
      return { entry, kind, radius, reach, centre: at.get(entry.name) };
    });
    nodes.sort((a, b) => (a.kind === "switch") - (b.kind === "switch"));
    for (const { centre, reach } of nodes) text.keepClear(centre, reach);

    const piles = dead.map(([name, revenue]) => pile(at.get(name), revenue, richest, text));
    for (const { entry, centre, reach } of nodes) text.beside(entry.name, centre, reach);
    for (const { top, revenue } of piles) {
      if (!text.at(amount(revenue), [[top[0], top[1] - 8]], "dead")) text.beside(amount(revenue), top, 7, "dead");
    }
    for (const point of tree) text.keepClear(point(0.5), 6 * size);
    for (const link of links.toSorted((a, b) => b.utilisation - a.utilisation)) {
      const words = LINK_LABELS[this.labels](link);
      if (words) text.at(words, ALONG_LINK.map(line(link)), "quiet");
    }
    this.element.replaceChildren(
      ...tree.map((point) => svg("path", { class: "branch", d: `M${point(0)}L${point(1)}` })),
      ...links.map((link) => half(link, line(link), size)),
      ...tree.map((point) => arrow(point, size)),
      ...nodes.filter(({ entry }) => routers.has(entry.name)).map((node) => router(node, routers.get(node.entry.name))),
      ...nodes.map((node) => symbol(node, hostPorts.get(node.entry.name) ?? [])),
      ...piles.map(({ element }) => element),
      ...text.elements,
      switches.length ? "" : svg("text", { x: 20, y: 40 }, "No switch has connected yet."),
    );
  }
}

function groupedBySwitch(entries) {
  const groups = new Map();
  for (const entry of entries) groups.set(entry.switch, [...(groups.get(entry.switch) ?? []), entry]);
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

function half(link, point, size) {
  const level = link.price === null || link.utilisation >= FULL ? "full" : link.utilisation >= BUSY ? "busy" : "";
  const width = size * (1.2 + 3.8 * Math.min(1, link.utilisation));
  return svg(
    "path",
    { class: `half ${level}`, d: `M${point(0)}L${point(0.49)}`, "stroke-width": width },
    svg("title", {}, `${link.from} port ${link.from_port} to ${link.to}: ${traffic(link)}, price ${price(link)}`),
  );
}

function arrow(point, size) {
  const [[x0, y0], [x1, y1]] = [point(0), point(1)];
  const degrees = (Math.atan2(y1 - y0, x1 - x0) * 180) / Math.PI;
  const transform = `translate(${point(0.5)}) rotate(${degrees}) scale(${size})`;
  return svg("path", { class: "arrow", d: "M8 0l-14-7v14z", transform });
}

function role(entry, channel) {
  if (!entry.online) return "offline";
  if (entry.name === channel?.switch) return "source";
  return channel?.served.includes(entry.name) ? "served" : "switch";
}

function symbol({ entry, kind, radius: r, centre: [x, y] }, hostPorts) {
  const title = svg("title", {}, [
    entry.name + (entry.online ? "" : ", disconnected"),
    ...entry.ports.map((port) => `${portName(port.port)} ${port.name}: ${port.role}`),
    ...hostPorts.map((port) => `${portName(port.port)} ${port.direction.replace("_", " ")}: ${traffic(port)}`),
  ].join("\n"));
  return kind === "source"
    ? svg("rect", { class: kind, x: x - r, y: y - r, width: 2 * r, height: 2 * r }, title)
    : svg("circle", { class: kind, cx: x, cy: y, r }, title);
}

// A ring around a switch that has router ports.
function router({ entry, reach, centre: [cx, cy] }, ports) {
  const lines = ports.map((port) => `Router at ${entry.name} port ${portName(port.port)}${onVlan(port)}`);
  return svg("circle", { class: "router", cx, cy, r: reach - 1.5 }, svg("title", {}, lines.join("\n")));
}

// A pile of coins above a switch, as high as its share of the richest pile.
function pile([x, y], revenue, richest, text) {
  const coins = Math.ceil((MOST_COINS * revenue) / Math.max(richest, MOST_COINS * Math.min(1, richest)));
  const d = Array.from({ length: coins }, (_, coin) => `M${x - 6} ${y - 8 - 4 * coin}h12v-3h-12z`);
  const element = svg("path", { class: "dead", d: d.join("") }, svg("title", {}, `Dead revenue ${amount(revenue)}`));
  text.keepClear([x, y - 8 - 2 * coins], 6, 2 * coins);
  return { element, revenue, top: [x, y - 8 - 4 * coins] };
}
