// The map: each direction's load, one channel's tree, and its dead revenue.

import { svg } from "./dom.js";
import { amount, percent, price, rate } from "./format.js";
import { layout } from "./layout.js";
import { Viewport } from "./viewport.js";

const BUSY = 0.5;
const FULL = 0.95;
const MOST_COINS = 8;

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
    const text = new Labels();
    for (const [x, y] of at.values()) text.reserve(x - 3, y - 3, 6, 6);

    const piles = dead.map(([name, revenue]) => pile(at.get(name), revenue, richest, text));
    const ranked = switches.map((entry) => [entry, role(entry, this.channel)]);
    ranked.sort((a, b) => (a[1] === "switch") - (b[1] === "switch"));
    for (const [{ name }] of ranked) text.add(name, at.get(name)[0], at.get(name)[1] + 10 + 7 * size);
    for (const link of this.labels === "none" ? [] : links.toSorted((a, b) => b.utilisation - a.utilisation)) {
      const [x, y] = line(link)(0.27);
      const words = this.labels === "load" ? percent(link.utilisation) : price(link);
      if (link.utilisation >= 0.005 || this.labels === "price") text.add(words, x, y + 3, "quiet");
    }
    this.element.replaceChildren(
      ...tree.map((point) => svg("path", { class: "branch", d: `M${point(0)}L${point(1)}` })),
      ...links.map((link) => half(link, line(link), size)),
      ...tree.map((point) => arrow(point, size)),
      ...ranked.map(([entry, kind]) => node(entry, kind, at.get(entry.name), size)),
      ...piles,
      ...text.elements,
      switches.length ? "" : svg("text", { x: 20, y: 40 }, "No switch has connected yet."),
    );
  }
}

// Labels in order of importance. One that would cover another is left out, until a zoom makes room.
class Labels {
  elements = [];
  boxes = [];

  reserve(x, y, width, height) {
    this.boxes.push([x, y, x + width, y + height]);
  }

  add(words, x, y, kind = "") {
    const shown = words.length > 20 ? `${words.slice(0, 19)}…` : words;
    const reach = 3.3 * shown.length + 1;
    const covers = ([left, top, right, bottom]) =>
      x - reach < right && x + reach > left && y - 9 < bottom && y + 2 > top;
    if (kind !== "dead" && this.boxes.some(covers)) return;
    this.reserve(x - reach, y - 9, 2 * reach, 11);
    this.elements.push(svg("text", { x, y, class: kind, "text-anchor": "middle" }, shown));
  }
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
  const load = `${percent(link.utilisation)} of ${rate(link.capacity_bps)}`;
  return svg(
    "path",
    { class: `half ${level}`, d: `M${point(0)}L${point(0.49)}`, "stroke-width": width },
    svg("title", {}, `${link.from} port ${link.from_port} to ${link.to}: ${load}, price ${price(link)}`),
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

function node(entry, kind, [x, y], size) {
  const ports = entry.ports.map((port) => `${port.port} ${port.name}: ${port.role}`);
  const title = svg("title", {}, [entry.name + (entry.online ? "" : ", disconnected"), ...ports].join("\n"));
  const r = size * (kind === "switch" ? 5 : 8);
  return kind === "source"
    ? svg("rect", { class: kind, x: x - r, y: y - r, width: 2 * r, height: 2 * r }, title)
    : svg("circle", { class: kind, cx: x, cy: y, r }, title);
}

function pile([x, y], revenue, richest, text) {
  const coins = Math.ceil((MOST_COINS * revenue) / Math.max(richest, MOST_COINS * Math.min(1, richest)));
  const d = Array.from({ length: coins }, (_, coin) => `M${x - 6} ${y - 8 - 4 * coin}h12v-3h-12z`);
  text.reserve(x - 6, y - 8 - 4 * coins, 12, 4 * coins);
  text.add(amount(revenue), x, y - 10 - 4 * coins, "dead");
  return svg("path", { class: "dead", d: d.join("") });
}
