// Revenue over time. Each line has its own dashes, and its name at its end.

import { svg } from "./dom.js";
import { amount, clock } from "./format.js";

const [LEFT, TOP, BOTTOM, LINE_HEIGHT, LETTER_WIDTH, TIMES_WIDTH] = [44, 10, 18, 14, 6.3, 105];

export function showChart(element, summary) {
  const samples = summary.revenue_history;
  if (samples.length < 2) return element.replaceChildren();
  const names = [summary.policy, ...summary.shadows.map((s) => `${s.policy} (${s.running ? "shadow" : "stopped"})`)];
  const [first, last] = [samples[0], samples.at(-1)];
  const captions = names.map((name, index) => `${amount(last.revenues[index])} ${name}`);
  const legendWidth = 30 + LETTER_WIDTH * Math.max(...captions.map((caption) => caption.length));
  const right = Math.max(LEFT + TIMES_WIDTH, element.clientWidth - legendWidth);
  const bottom = element.clientHeight - BOTTOM;
  const highest = Math.max(...samples.flatMap((sample) => sample.revenues)) || 1;
  const power = 10 ** Math.floor(Math.log10(highest));
  const ceiling = power * [1, 1.5, 2, 3, 4, 6, 8, 10].find((step) => step * power >= highest);
  const x = (time) => LEFT + ((right - LEFT) * (time - first.time)) / (last.time - first.time);
  const y = (revenue) => bottom - ((bottom - TOP) * revenue) / ceiling;

  const parts = [0, ceiling / 2, ceiling].flatMap((level) => [
    svg("path", { class: "grid", d: `M${LEFT} ${y(level)}H${right}` }),
    svg("text", { class: "quiet", x: LEFT - 6, y: y(level) + 3, "text-anchor": "end" }, amount(level)),
  ]);
  parts.push(
    svg("text", { class: "quiet", x: LEFT, y: bottom + 14 }, clock(first.time)),
    svg("text", { class: "quiet", x: right, y: bottom + 14, "text-anchor": "end" }, clock(last.time)),
  );
  const order = [...names.keys()].sort((a, b) => last.revenues[b] - last.revenues[a]);
  let labelY = -Infinity;
  order.forEach((index, rank) => {
    const lowest = bottom - LINE_HEIGHT * (order.length - 1 - rank);
    labelY = Math.min(lowest, Math.max(y(last.revenues[index]), labelY + LINE_HEIGHT));
    const points = samples.map((sample) => [x(sample.time), y(sample.revenues[index])]);
    const d = `M${points.join("L")}M${right + 6} ${labelY}h16`;
    parts.push(
      svg("path", { class: `series s${index && 1 + ((index - 1) % 3)}`, d }),
      svg("text", { x: right + 26, y: labelY + 4 }, captions[index]),
    );
  });
  element.setAttribute("aria-label", `Revenue: ${captions.join(", ")}`);
  element.replaceChildren(...parts);
}
