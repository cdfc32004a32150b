// Numbers and names as people read them.

const LOCAL_PORT = 0xfffffffe;
const DAY_SECONDS = 86_400;

export const amount = (value) =>
  value.toLocaleString("en", Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });

export const percent = (share) => `${Math.round(100 * share)}%`;

export const price = (link) => {
  if (link.price === null) return ["closed", "drained"].includes(link.condition) ? "–" : "full";
  return link.price < 1000 ? link.price.toFixed(2) : amount(link.price);
};

export const clock = (time) => new Date(1000 * time).toLocaleTimeString("en-GB");

export const since = (time, now) =>
  now - time < DAY_SECONDS ? clock(time) : new Date(1000 * time).toLocaleString("en-GB");

export function duration(seconds) {
  const [unit, size] = [["days", DAY_SECONDS], ["h", 3600], ["min", 60]].find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${Math.round(seconds / size)} ${unit}`;
}

export const delay = ({ delay_ms = null }) => (delay_ms === null ? "" : `${amount(delay_ms)} ms`);

export const counted = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

export function rate(bps) {
  const [size, prefix] = [[1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([size]) => bps >= size) ?? [1, ""];
  return bps ? `${amount(bps / size)}${prefix}bit` : "0";
}

export const portName = (number) => (number === LOCAL_PORT ? "local" : `${number}`);

export const onVlan = ({ vlan }) => (vlan ? ` on VLAN ${vlan}` : "");

export const channelName = (channel) =>
  `${channel.name ? `${channel.name} (${channel.group})` : channel.group} from ${channel.source}${onVlan(channel)}`;

export const traffic = (link) =>
  `${percent(link.utilisation)} of ${rate(link.capacity_bps)}; reserved ${rate(link.reserved_bps)}, ` +
  `other ${rate(link.other_bps)}, dropped ${rate(link.dropped_bps)}${link.protected === false ? ", unprotected" : ""}`;
