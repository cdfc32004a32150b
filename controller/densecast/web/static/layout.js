// Where each switch goes, as a point in the unit square.

const PAIR_UPDATES = 6e6;

export function layout(switches, links) {
  const placed = switches.every((entry) => entry.position);
  const points = placed
    ? switches.map(({ position: [x, y] }) => [x, -y])
    : byStress(hops(switches, links));
  const [xs, ys] = [0, 1].map((axis) => spread(points.map((point) => point[axis])));
  return new Map(switches.map((entry, index) => [entry.name, [xs[index], ys[index]]]));
}

// Mostly by rank, so that one distant site does not squeeze all the others into a corner.
function spread(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const ranks = scaled(values.map((value) => sorted.indexOf(value) + sorted.lastIndexOf(value)));
  return scaled(values).map((value, index) => 0.25 * value + 0.75 * ranks[index]);
}

function scaled(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  return values.map((value) => (high > low ? (value - low) / (high - low) : 0.5));
}

// The fewest hops between each pair. Pairs with no path count as just beyond the farthest.
function hops(switches, links) {
  const index = new Map(switches.map((entry, at) => [entry.name, at]));
  const neighbours = switches.map(() => []);
  for (const [from, to] of links.map((link) => [index.get(link.from), index.get(link.to)])) {
    neighbours[from].push(to);
    neighbours[to].push(from);
  }
  let farthest = 0;
  const rows = switches.map((_, start) => {
    const row = new Array(switches.length).fill(null);
    const queue = [start];
    row[start] = 0;
    for (const at of queue) {
      farthest = Math.max(farthest, row[at]);
      for (const next of neighbours[at]) {
        if (row[next] !== null) continue;
        row[next] = row[at] + 1;
        queue.push(next);
      }
    }
    return row;
  });
  return rows.map((row) => row.map((count) => count ?? farthest / 2 + 1));
}

// Moves random pairs toward their distance in hops, by ever smaller steps (Zheng, Pawar and
// Goodman, "Graph drawing by stochastic gradient descent"). Seeded, so a reload draws the same.
function byStress(distances) {
  const count = distances.length;
  let seed = 1;
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const points = distances.map(() => [random(), random()]);
  const updates = Math.min(PAIR_UPDATES, 60 * count * count);
  const firstStep = Math.max(1, ...distances.map((row) => Math.max(...row))) ** 2;
  for (let update = 0; update < updates; update++) {
    const [i, j] = [Math.floor(count * random()), Math.floor(count * random())];
    if (i === j) continue;
    const [a, b, wanted] = [points[i], points[j], distances[i][j]];
    const step = firstStep * (0.02 / firstStep) ** (update / updates);
    const [dx, dy] = [a[0] - b[0], a[1] - b[1]];
    const length = Math.hypot(dx, dy) || 1e-9;
    const pull = (Math.min(1, step / wanted ** 2) * (length - wanted)) / (2 * length);
    a[0] -= pull * dx;
    a[1] -= pull * dy;
    b[0] += pull * dx;
    b[1] += pull * dy;
  }
  return points;
}
