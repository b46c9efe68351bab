// Where the nodes go, in pixels.

const GAP = 58; // between nodes, so that those of one city can be told apart
const MARGIN = { x: 100, y: 52 };
const STRETCH = 1.8; // how far a map may be drawn out to fill the window; further if crowded

// Coordinates as a flat map with north up, scaled so that a link is about `linkLength` long.
export function project(network, linkLength) {
  const placed = network.nodes.filter((node) => node.position);
  const latitude = placed.reduce((sum, node) => sum + node.position[1], 0) / placed.length;
  const squeeze = network.degrees ? Math.max(0.3, Math.cos((latitude * Math.PI) / 180)) : 1;
  const points = placed.map(({ position: [x, y] }) => ({ x: x * squeeze, y: -y }));
  const { width, height } = bounds(points);
  const span = Math.max(width, height);
  if (!(span > 0)) return new Map();
  const scale = (linkLength * Math.sqrt(network.nodes.length)) / span;
  const found = new Map(
    placed.map((node, n) => [node.name, { x: points[n].x * scale, y: points[n].y * scale }]),
  );
  if (2 * placed.length >= network.nodes.length) placeAmongNeighbours(network, found);
  return found;
}

// A few nodes without coordinates go to the middle of their neighbours.
function placeAmongNeighbours({ nodes, links }, found) {
  const loose = nodes.filter((node) => !node.position);
  for (let round = 0; round < 20; round++) {
    for (const { name } of loose) {
      const ends = links.flatMap(({ a, b }) => (a === name ? [b] : b === name ? [a] : []));
      const around = ends.map((end) => found.get(end)).filter(Boolean);
      const mean = (axis) => around.reduce((sum, p) => sum + p[axis], 0) / around.length;
      if (around.length) found.set(name, { x: mean("x"), y: mean("y") });
    }
  }
}

// The points spread over a window, or over more if there are too many for it.
export function spread(points, window, mayTurn) {
  if (mayTurn) points = lengthwise(points);
  const free = {
    x: Math.max(200, window.clientWidth - 2 * MARGIN.x),
    y: Math.max(200, window.clientHeight - 2 * MARGIN.y),
  };
  const room = Math.max(1, Math.sqrt((points.length * (1.5 * GAP) ** 2) / (free.x * free.y)));
  const { left, top, width, height } = bounds(points);
  const most = Math.min(1, Math.sqrt(points.length) / 3) * room;
  const across = (most * free.x) / (width || 1);
  const down = (most * free.y) / (height || 1);
  const x = Math.min(across, down * STRETCH * room ** 2);
  const y = Math.min(down, across * STRETCH * room ** 2);
  return separate(points.map((p) => ({ x: (p.x - left) * x, y: (p.y - top) * y })));
}

function bounds(points) {
  const [xs, ys] = [points.map((p) => p.x), points.map((p) => p.y)];
  const [left, top] = [Math.min(...xs), Math.min(...ys)];
  return { left, top, width: Math.max(...xs) - left, height: Math.max(...ys) - top };
}

// Turned so that the longest axis lies flat, as windows do.
function lengthwise(points) {
  const mean = (of) => points.reduce((sum, p) => sum + of(p), 0) / points.length;
  const [x, y] = [mean((p) => p.x), mean((p) => p.y)];
  const skew = mean((p) => 2 * (p.x - x) * (p.y - y));
  const angle =
    Math.atan2(
      skew,
      mean((p) => (p.x - x) ** 2 - (p.y - y) ** 2),
    ) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return points.map((p) => ({ x: p.x * cos + p.y * sin, y: p.y * cos - p.x * sin }));
}

function separate(points) {
  for (let round = 0, moved = true; moved && round < 60; round++) {
    moved = false;
    points.forEach((a, n) => {
      for (const b of points.slice(n + 1)) {
        const distance = Math.hypot(b.x - a.x, b.y - a.y);
        if (distance > GAP - 1) continue;
        const angle = distance ? Math.atan2(b.y - a.y, b.x - a.x) : n;
        const push = (GAP - distance) / 2;
        const [dx, dy] = [push * Math.cos(angle), push * Math.sin(angle)];
        [a.x, a.y, b.x, b.y, moved] = [a.x - dx, a.y - dy, b.x + dx, b.y + dy, true];
      }
    });
  }
  return points;
}
