// Finding a host or a channel by typing. Enter has the text explained, or else its first match.

import { get } from "./api.js";
import { byId, html } from "./dom.js";
import { channelName, onVlan, portName } from "./format.js";

const MOST_FOUND = 6;
const PAUSE_MS = 120;

export function watchSearch({ choose, chooseByText }) {
  const [form, list] = [byId("find"), byId("found")];
  const typed = () => form.text.value.trim();
  let timer;

  function offer(...items) {
    list.replaceChildren(...items.map((item) => html("li", {}, item)));
    list.hidden = !items.length;
  }

  function option(words, act) {
    const button = html("button", { type: "button" }, words);
    button.addEventListener("click", () => {
      offer();
      act();
    });
    return button;
  }

  async function matches(q) {
    const { hosts, channels } = await get("search", { q, limit: MOST_FOUND });
    const ofHosts = hosts.filter((host) => host.addresses.length).map((host) => {
      const address = host.addresses.find((each) => each.includes(q)) ?? host.address ?? host.addresses[0];
      const words = `${address} at ${host.switch} port ${portName(host.port)}${onVlan(host)}`;
      return option(words, () => chooseByText(address));
    });
    return [...ofHosts, ...channels.map((channel) => option(channelName(channel), () => choose(channel)))];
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
    event.preventDefault();
    timer = clearTimeout(timer);
    offer();
    try {
      await chooseByText(typed());
    } catch (error) {
      const [first] = await matches(typed()).catch(() => []);
      if (first) first.click();
      else offer(html("p", { class: "note", role: "alert" }, error.message));
    }
  });
  form.addEventListener("keydown", (event) => {
    const stops = [form.text, ...list.querySelectorAll("button")];
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") offer();
    if (!step) return;
    event.preventDefault();
    stops[stops.indexOf(event.target) + step]?.focus();
  });
  document.addEventListener("pointerdown", ({ target }) => form.contains(target) || offer());
}
