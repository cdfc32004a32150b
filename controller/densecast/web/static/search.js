// Finding a host, a channel or a switch by typing. Enter has the text explained, or else its first match.

import { aboutChannel, aboutHost, aboutPlace, addressOf, go } from "./address.js";
import { get } from "./api.js";
import { byId, html } from "./dom.js";
import { amount, channelName, onVlan, portName } from "./format.js";

const MOST_FOUND = 6;
const PAUSE_MS = 120;

const option = (words, href) => html("a", { href, tabindex: -1 }, words);
const note = (words, role) => html("p", { class: "note", role }, words);

async function matches(q) {
  const { hosts, matches: addresses, channels, switches, total } = await get("search", { q, limit: MOST_FOUND });
  const ofHosts = hosts.flatMap((host, index) => {
    const address = addresses[index] ?? host.addresses[0];
    return address ? [option(`${address} at ${host.switch} port ${portName(host.port)}${onVlan(host)}`, aboutHost(address))] : [];
  });
  const more = total - hosts.length - channels.length - switches.length;
  return [
    ...switches.map((name) => option(`switch ${name}`, aboutPlace(name))),
    ...ofHosts,
    ...channels.map((channel) => option(channelName(channel), aboutChannel(channel))),
    ...(more ? [note(`${amount(more)} more. Keep typing to narrow them down.`, "status")] : []),
  ];
}

export function watchSearch() {
  const [form, list] = [byId("find"), byId("found")];
  const typed = () => form.text.value.trim();
  let timer;

  function offer(...items) {
    if (list.contains(document.activeElement)) form.text.focus();
    list.replaceChildren(...items.map((item) => html("li", {}, item)));
    list.hidden = !items.length;
  }

  function close() {
    timer = clearTimeout(timer);
    offer();
  }

  async function suggest() {
    const [q, mine] = [typed(), timer];
    const found = q ? await matches(q).catch(() => []) : [];
    if (mine === timer) offer(...found);
  }

  form.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(suggest, PAUSE_MS);
  });
  form.addEventListener("submit", async (event) => {
    const q = typed();
    event.preventDefault();
    close();
    try {
      const { host, group } = await get("explain", { q });
      go(addressOf({ question: { q }, ...((host || group) && { tree: null }) }));
    } catch (error) {
      const [first] = await matches(q).catch(() => []);
      if (first?.href) go(first.getAttribute("href"));
      else offer(note(error.message, "alert"));
    }
  });
  form.addEventListener("keydown", (event) => {
    const stops = [form.text, ...list.querySelectorAll("a")];
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape" || event.key === "Tab") close();
    if (!step) return;
    event.preventDefault();
    stops[stops.indexOf(event.target) + step]?.focus();
  });
  list.addEventListener("click", close);
  document.addEventListener("pointerdown", ({ target }) => form.contains(target) || close());
}
