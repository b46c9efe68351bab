// Where the nodes go. Both axes always have one scale, so a map keeps its proportions.

const ROUNDS = 30;

// A point for each node. Coordinates become a flat map with north up; the links place the rest.
export function shapeOf(network) {
  const points = project(network);
  if (points.every(Boolean)) return points;
  const placed = relax(points, hopCounts(network));
  return points.some(Boolean) ? placed : lengthwise(placed);
}

function project({ nodes, degrees }) {
  const given = nodes.map((node) => node.position).filter(Boolean);
  if (new Set(given.map(String)).size < 2) return nodes.map(() => null);
  const { top, height } = bounds(given.map(([x, y]) => ({ x, y })));
  const squeeze = degrees ? Math.max(0.1, Math.cos(((top + height / 2) * Math.PI) / 180)) : 1;
  return nodes.map(({ position: at }) => at && { x: at[0] * squeeze, y: -at[1] });
}

// [a, b, hops] for each pair of nodes. Separate parts count as a little further than any path.
function hopCounts({ nodes, links }) {
  const index = new Map(nodes.map((node, n) => [node.name, n]));
  const around = nodes.map(() => []);
  for (const { a, b } of links) {
    around[index.get(a)].push(index.get(b));
    around[index.get(b)].push(index.get(a));
  }
  let longest = 0;
  const pairs = nodes.flatMap((_, a) => {
    const hops = new Map([[a, 0]]);
    for (const [node, count] of hops) {
      longest = Math.max(longest, count);
      for (const next of around[node]) if (!hops.has(next)) hops.set(next, count + 1);
    }
    return Array.from({ length: a }, (_, b) => [a, b, hops.get(b)]);
  });
  return pairs.map(([a, b, hops]) => [a, b, hops ?? longest + 1]);
}

// Moves each pair toward the distance that its hops call for, in ever smaller steps (stress
// minimisation by stochastic gradient descent). Nodes that have coordinates stay.
function relax(fixed, pairs) {
  let seed = 1; // the same network always gets the same picture
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const known = pairs.filter(([a, b]) => fixed[a] && fixed[b]);
  const total = (of) => known.reduce((sum, pair) => sum + of(pair), 0);
  const hop = total(([a, b]) => distance(fixed[a], fixed[b])) / total((pair) => pair[2]) || 1;
  const start = fixed.find(Boolean) ?? { x: 0, y: 0 };
  const points = fixed.map((p) => p ?? { x: start.x + hop * random(), y: start.y + hop * random() });
  const widest = pairs.reduce((most, pair) => Math.max(most, pair[2]), 1) ** 2;
  for (let round = 0; round < ROUNDS; round++) {
    const step = widest * (0.05 / widest) ** (round / (ROUNDS - 1));
    for (let n = pairs.length - 1; n >= 0; n--) {
      const drawn = Math.floor(random() * (n + 1));
      [pairs[n], pairs[drawn]] = [pairs[drawn], pairs[n]];
      const [a, b, hops] = pairs[n];
      const excess = 1 - (hop * hops) / (distance(points[a], points[b]) || hop);
      const share = (Math.min(1, step / hops ** 2) * excess) / 2;
      const [dx, dy] = [share * (points[b].x - points[a].x), share * (points[b].y - points[a].y)];
      if (!fixed[a]) points[a] = { x: points[a].x + dx, y: points[a].y + dy };
      if (!fixed[b]) points[b] = { x: points[b].x - dx, y: points[b].y - dy };
    }
  }
  return points;
}

export const distance = (a, b) => Math.hypot(b.x - a.x, b.y - a.y);

export function bounds(points) {
  const [xs, ys] = [points.map((p) => p.x), points.map((p) => p.y)];
  const [left, top] = [Math.min(...xs), Math.min(...ys)];
  return { left, top, width: Math.max(...xs) - left, height: Math.max(...ys) - top };
}

// Turned so that the longest axis lies flat, as windows do.
function lengthwise(points) {
  const mean = (of) => points.reduce((sum, p) => sum + of(p), 0) / points.length;
  const [x, y] = [mean((p) => p.x), mean((p) => p.y)];
  const skew = mean((p) => 2 * (p.x - x) * (p.y - y));
  const stretch = mean((p) => (p.x - x) ** 2 - (p.y - y) ** 2);
  const angle = Math.atan2(skew, stretch) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return points.map((p) => ({ x: p.x * cos + p.y * sin, y: p.y * cos - p.x * sin }));
}

// Pushes apart the points that are less than `gap` apart, such as the nodes of one city.
export function separate(points, gap) {
  for (let round = 0, moved = true; moved && round < 40; round++) {
    moved = false;
    points.forEach((a, n) => {
      for (let other = n + 1; other < points.length; other++) {
        const b = points[other];
        if (Math.abs(b.x - a.x) > gap || distance(a, b) > gap - 1) continue;
        const angle = distance(a, b) ? Math.atan2(b.y - a.y, b.x - a.x) : n + other;
        const push = (gap - distance(a, b)) / 2;
        const [dx, dy] = [push * Math.cos(angle), push * Math.sin(angle)];
        [a.x, a.y, b.x, b.y, moved] = [a.x - dx, a.y - dy, b.x + dx, b.y + dy, true];
      }
    });
  }
  return points;
}
