// Lists that change while they are read. Each is one stop for Tab, and the arrow keys move in it.

import { byId } from "./dom.js";
import { amount } from "./format.js";

const linksIn = (element) => [...element.querySelectorAll("a")];

// Makes `parent` hold these rows. A row with the same `data-key`, or else the same text, is updated
// in place, so a refresh takes away neither the keyboard's focus nor a text selection.
export function showList(parent, wanted) {
  const keyOf = (row) => row.dataset.key ?? row.textContent;
  const [before, focused] = [[...parent.children], document.activeElement];
  const stop = parent.querySelector("a[tabindex='0']");
  const focusedRow = before.findIndex((row) => row.contains(focused));
  const unused = new Map(before.map((row) => [keyOf(row), row]));
  const rows = wanted.map((row) => {
    const old = unused.get(keyOf(row));
    return unused.delete(keyOf(row)) ? updated(old, row) : row;
  });
  for (const row of before) if (!rows.includes(row)) row.remove();
  rows.forEach((row, index) => parent.children[index] === row || parent.insertBefore(row, parent.children[index]));

  const heir = () => rows[Math.min(focusedRow, rows.length - 1)]?.querySelector("a") ?? parent.closest("[tabindex]");
  if (focusedRow >= 0) (focused.isConnected ? focused : heir())?.focus({ preventScroll: true });
  const links = linksIn(parent);
  makeStop(links, [document.activeElement, stop].find((link) => links.includes(link)) ?? links[0]);
}

// Says under a list how much of it is shown, unless that is all.
export function showCut(id, shown, total, which) {
  const textContent = `${amount(shown)} of ${amount(total)} are shown: ${which}.`;
  Object.assign(byId(id), { hidden: shown >= total, textContent });
}

export function watchList(list) {
  list.addEventListener("keydown", (event) => {
    const links = linksIn(list);
    const at = links.indexOf(event.target);
    const next = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: links.length - 1 }[event.key];
    if (at < 0 || !links[next]) return;
    event.preventDefault();
    makeStop(links, links[next]);
    links[next].focus();
  });
}

function makeStop(links, stop) {
  for (const link of links) link.tabIndex = link === stop ? 0 : -1;
}

// Makes a node like another, keeping it and its children where they are of the same kind.
function updated(node, model) {
  if (node.nodeName !== model.nodeName || node.childNodes.length !== model.childNodes.length) return model;
  if (node.nodeValue !== model.nodeValue) node.nodeValue = model.nodeValue;
  for (const { name, value } of model.attributes ?? []) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  [...model.childNodes].forEach((child, index) => {
    const old = node.childNodes[index];
    if (updated(old, child) !== old) old.replaceWith(child);
  });
  return node;
}
