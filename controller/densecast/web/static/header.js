// The top of the page: the main figures, the alarms, and what the operator has drained or blocked.

import { aboutAlarm, aboutHost, aboutPlace, addressOf } from "./address.js";
import { byId, html } from "./dom.js";
import { amount, counted, since } from "./format.js";
import { showCut, showList } from "./lists.js";

const MOST_NOTICES = 100;

export function showFigures(summary) {
  const { admitted, waiting, refused, interrupted } = summary.active;
  const rates = summary.per_hour;
  const figures = {
    admitted,
    waiting,
    ...(refused && { refused }),
    ...(interrupted && { interrupted }),
    revenue: `${amount(summary.revenue)} of ${amount(summary.offered_revenue)}`,
    ...((summary.pricing === "cost" || rates) && {
      cost: amount(summary.cost),
      profit: amount(summary.profit),
      density: summary.density_achieved === null ? "–" : amount(summary.density_achieved),
    }),
    ...(rates && {
      "revenue an hour": amount(rates.revenue),
      "cost an hour": amount(rates.cost),
      "profit an hour": amount(rates.profit),
    }),
    channels: summary.channels,
    switches: summary.switches,
    links: summary.links,
    policy: summary.policy,
  };
  showList(byId("figures"), Object.entries(figures).map(([name, value]) =>
    html("div", { "data-key": name }, html("dt", {}, name), html("dd", {}, value))));
}

export function showNotices({ alarms, drains, blocks, time }) {
  const notices = [...alarms.map(ofAlarm), ...drains.map(ofDrain), ...(blocks.length ? [ofBlocks(blocks)] : [])];
  document.title = alarms.length ? `(${alarms.length}) densecast` : "densecast";
  byId("alarms").hidden = !notices.length;
  showList(byId("alarms"), notices.slice(0, MOST_NOTICES).map(({ kind, subject, severity = "order", text, href, ...notice }) =>
    html("li", { "data-key": `${kind} ${subject}`, "data-severity": severity }, html(
      "a", { href },
      html("b", {}, kind.replaceAll("_", " ")),
      html("span", {}, text),
      html("time", {}, `since ${since(notice.since, time)}`),
    ))));
  showCut("alarms-cut", MOST_NOTICES, notices.length, "the most severe. densecast explain lists them all");
}

const ofAlarm = (alarm) => ({ ...alarm, href: aboutAlarm(alarm) });

function ofDrain({ part, ends: [end], since, empty }) {
  const text = `${end.port ? part.replace("the", "The") : part} is drained, ${empty ? "and safe" : "but not yet safe"} to unplug.`;
  return { kind: "drained", subject: part, text, since, href: aboutPlace(end.switch, end.port) };
}

// All blocks share one line, since they may stay for months.
function ofBlocks(blocks) {
  const [{ host, groups }] = blocks;
  const notice = { kind: "blocked", since: Math.min(...blocks.map((block) => block.since)) };
  return blocks.length > 1
    ? { ...notice, text: `${counted(blocks.length, "host")} are blocked.`, href: addressOf({ question: { q: "" } }) }
    : { ...notice, text: `${host} is blocked from ${groups?.join(", ") ?? "every group"}.`, href: aboutHost(host) };
}
