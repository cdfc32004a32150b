// Numbers and names as people read them.

const LOCAL_PORT = 0xfffffffe;

export const amount = (value) =>
  value.toLocaleString("en", value >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });

export const percent = (share) => `${Math.round(100 * share)}%`;

export const price = (link) => (link.price === null ? "full" : link.price.toFixed(2));

export const clock = (time) => new Date(1000 * time).toLocaleTimeString("en-GB");

export function rate(bps) {
  const [size, prefix] = [[1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([size]) => bps >= size) ?? [1, ""];
  return bps ? `${amount(bps / size)}${prefix}bit` : "0";
}

export const portName = (number) => (number === LOCAL_PORT ? "local" : `${number}`);

export const onVlan = ({ vlan }) => (vlan ? ` on VLAN ${vlan}` : "");

export const traffic = (link) =>
  `${percent(link.utilisation)} of ${rate(link.capacity_bps)}; reserved ${rate(link.reserved_bps)}, ` +
  `other ${rate(link.other_bps)}, dropped ${rate(link.dropped_bps)}${link.protected === false ? ", unprotected" : ""}`;
