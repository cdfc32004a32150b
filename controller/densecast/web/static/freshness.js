// Says so when what the page shows is old, and how old.

import { byId } from "./dom.js";
import { duration } from "./format.js";

const PATIENCE_MS = 3000;

let answeredAt, askedAt, failure;

export function noteAsking() {
  askedAt ??= Date.now();
}

export function noteAnswer({ role, leader }) {
  [answeredAt, askedAt, failure] = [Date.now(), null, null];
  show(role, role === "standby" ? `This controller is a standby. The leader is ${leader ?? "not known"}.` : "");
}

export function noteFailure(text) {
  failure = text;
  showIfStale();
}

function showIfStale() {
  if (failure) show("stale", failure);
  else if (askedAt && Date.now() - askedAt > PATIENCE_MS) show("stale", "The controller is slow to answer.");
}

function show(state, problem) {
  const isOld = state === "stale" && answeredAt;
  document.body.dataset.state = state;
  Object.assign(byId("role"), { hidden: !answeredAt, textContent: state });
  byId("problem").hidden = !problem;
  if (byId("cause").textContent !== problem) byId("cause").textContent = problem; // Or it is read out again.
  byId("age").textContent = isOld ? `What you see is ${duration((Date.now() - answeredAt) / 1000)} old.` : "";
}

setInterval(showIfStale, 500);
