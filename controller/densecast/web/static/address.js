// The view as the page's address has it, so that a reload, Back and a shared link all keep it.
// `tree` is the channel that is drawn, `links` the figure on each link, and the rest is the query
// for `explain`.

import { onVlan } from "./format.js";

export const currentView = () => viewAt(location.search);

function viewAt(address) {
  const { tree, links, ...question } = Object.fromEntries(new URLSearchParams(address));
  return { tree, links, question: Object.keys(question).length ? question : undefined };
}

// The address of the current view with some of its three parts changed.
export function addressOf(changes) {
  const { question, ...rest } = { ...currentView(), ...changes };
  const query = new URLSearchParams(Object.entries({ ...rest, ...question }).filter(([, value]) => value != null));
  return `?${query}`.replace(/%(3A|2F|40)/g, decodeURIComponent);
}

export function go(address) {
  const isAgain = address === location.search;
  if (!isAgain) history.pushState(null, "", address);
  dispatchEvent(new PopStateEvent("popstate", { state: { isAgain } }));
}

// Follows the page's own links without loading it again.
export function watchLinks() {
  document.addEventListener("click", (event) => {
    const link = event.target.closest("a[href^='?']");
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    const { tree, question } = viewAt(link.search); // Its `links` may be older than the page's.
    go(addressOf({ tree, question }));
  });
}

// A channel as `tree` names it, and back. A group that has no source stands alone.
export const treeOf = ({ group, source, vlan }) => (source ? `${group} from ${source}${onVlan({ vlan })}` : group);

export function channelOf(tree) {
  const [group, source, vlan = 0] = tree.split(/ from | on VLAN /);
  return source ? { source, group, vlan } : { group };
}

// The address that draws and explains a channel, or a request or decision of one.
export function aboutChannel({ source, group, vlan, host }) {
  const url = group.includes(":") ? `udp://[${source}]@[${group}]` : `udp://${source}@${group}`;
  return addressOf({ tree: treeOf({ source, group, vlan }), question: { host, group: url, vlan } });
}

export const aboutHost = (host) => addressOf({ tree: null, question: { host } });

export const aboutPlace = (name, port) => addressOf({ question: { place: port ? `${name}:${port}` : name } });

export const aboutAlarm = ({ kind, subject, channel }) =>
  addressOf({
    ...(channel && { tree: treeOf({ ...channel, source: channel.address }) }),
    question: { alarm: kind, subject },
  });
