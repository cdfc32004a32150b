// The top of the page: the role, the main figures, and the alarms.

import { byId, html, showList } from "./dom.js";
import { amount, since } from "./format.js";

const MOST_ALARMS = 100;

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
      "revenue now": `${amount(rates.revenue)} an hour`,
      "cost now": `${amount(rates.cost)} an hour`,
    }),
    channels: summary.channels,
    switches: summary.switches,
    links: summary.links,
    policy: summary.policy,
  };
  showList(byId("figures"), Object.entries(figures), ([name, value]) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, value)));
  Object.assign(byId("role"), { hidden: false, textContent: summary.role }).dataset.role = summary.role;
}

export function showAlarms({ alarms, time }, choose) {
  document.title = alarms.length ? `(${alarms.length}) densecast` : "densecast";
  byId("alarms").hidden = !alarms.length;
  const shown = alarms.slice(0, MOST_ALARMS).map((alarm) => ({ ...alarm, began: since(alarm.since, time) }));
  showList(byId("alarms"), shown, (alarm) => {
    const button = html(
      "button", { type: "button" },
      html("b", {}, alarm.kind.replaceAll("_", " ")),
      html("span", {}, alarm.text),
      html("time", {}, `since ${alarm.began}`),
    );
    button.addEventListener("click", () => choose(alarm));
    return html("li", { "data-severity": alarm.severity }, button);
  });
}
