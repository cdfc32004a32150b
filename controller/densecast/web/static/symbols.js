// The shapes on the map. A link is given as a function from a share of its length to a point.

import { svg } from "./dom.js";
import { amount, clock, delay, onVlan, portName, price, traffic } from "./format.js";

const MOST_COINS = 8;
const ALWAYS_SHOWN = ["closed", "drained", "overloaded", "overbooked"];

// One direction of a link. Unless the map is `measuring`, only a bad condition stands out.
export function half(link, point, size, measuring) {
  const shown = measuring || ALWAYS_SHOWN.includes(link.condition);
  const width = size * (1.2 + (shown && link.condition !== "closed" ? 3.8 * Math.min(1, link.utilisation) : 0));
  const facts = [link.condition, traffic(link), `price ${price(link)}`, delay(link)].filter(Boolean);
  return svg(
    "path",
    { class: `half ${shown ? link.condition : ""}`, d: `M${point(0)}L${point(measuring ? 0.49 : 0.5)}`, "stroke-width": width },
    svg("title", {}, `${link.from} port ${link.from_port} to ${link.to}: ${facts.join(", ")}`),
  );
}

export function failure(link, point) {
  const [x, y] = point(0.5);
  return svg(
    "g", { class: link.drained ? "planned" : "" },
    svg("title", {}, `The link between ${link.from} and ${link.to} has been down since ${clock(link.since)}`),
    svg("path", { class: "failed", d: `M${point(0)}L${point(1)}` }),
    svg("circle", { class: "backing", cx: x, cy: y, r: 8 }),
    svg("path", { class: "cross", d: `M${x - 4} ${y - 4}l8 8m0-8l-8 8` }),
  );
}

// Behind the link that is being explained.
export const glow = (point) => svg("path", { class: "glow", d: `M${point(0)}L${point(1)}` });

export const branch = (point) => svg("path", { class: "branch", d: `M${point(0)}L${point(1)}` });

export function arrow(point, size) {
  const [[x0, y0], [x1, y1]] = [point(0), point(1)];
  const degrees = (Math.atan2(y1 - y0, x1 - x0) * 180) / Math.PI;
  const transform = `translate(${point(0.5)}) rotate(${degrees}) scale(${size})`;
  return svg("path", { class: "arrow", d: "M7 0l-12-6v12z", transform });
}

export function node({ entry, kind, radius: r, centre: [x, y] }, alarms, hostPorts) {
  const title = svg("title", {}, [
    entry.name,
    ...alarms.map((alarm) => alarm.text),
    ...entry.ports.map((port) => `${portName(port.port)} ${port.name}: ${port.role}`),
    ...hostPorts.map((port) => `${portName(port.port)} ${port.direction.replace("_", " ")}: ${traffic(port)}`),
  ].join("\n"));
  return kind === "source"
    ? svg("rect", { class: kind, x: x - r, y: y - r, width: 2 * r, height: 2 * r, rx: 2 }, title)
    : svg("circle", { class: kind, cx: x, cy: y, r }, title);
}

// A glow around a switch that has an alarm of some severity, or that was `asked` about.
export const halo = ({ centre: [cx, cy], reach }, kind) =>
  svg("circle", { class: `halo ${kind}`, cx, cy, r: reach + 8 });

// A ring around a switch that has router ports.
export function router({ entry, reach, centre: [cx, cy] }, ports) {
  const lines = ports.map((port) => `Router at ${entry.name} port ${portName(port.port)}${onVlan(port)}`);
  return svg("circle", { class: "router", cx, cy, r: reach - 1.5 }, svg("title", {}, lines.join("\n")));
}

// A pile of coins above a switch, as high as its share of the richest pile.
export function pile([x, y], revenue, richest, text) {
  const coins = Math.ceil((MOST_COINS * revenue) / Math.max(richest, MOST_COINS * Math.min(1, richest)));
  const d = Array.from({ length: coins }, (_, coin) => `M${x - 6} ${y - 8 - 4 * coin}h12v-3h-12z`);
  const element = svg("path", { class: "dead", d: d.join("") }, svg("title", {}, `Dead revenue ${amount(revenue)}`));
  text.keepClear([x, y - 8 - 2 * coins], 6, 2 * coins);
  return { element, revenue, top: [x, y - 8 - 4 * coins] };
}
