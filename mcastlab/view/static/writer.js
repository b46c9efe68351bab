// Writes names and tags on the map, each at the first of its places that is still free.

import { svg, theme } from "./dom.js";

const MAX_NAME = 28;
const SIDES = [
  [0, 1],
  [0, -1],
  [1, 0],
  [-1, 0],
  [0.9, 0.8],
  [-0.9, 0.8],
  [0.9, -0.8],
  [-0.9, -0.8],
];
const ruler = document.createElement("canvas").getContext("2d");

function widthOf(text, font) {
  ruler.font = font; // as style.css has it
  return ruler.measureText(text).width;
}

export class Writer {
  written = [];
  #taken = [];
  #tagFont = `11px ${theme("mono")}`;

  // `nodes` and `curves` are what a name or a tag could be taken to belong to.
  constructor(width, height, nodes, curves) {
    Object.assign(this, { width, height, nodes });
    const shares = Array.from({ length: 11 }, (_, n) => (n + 1) / 12);
    this.trails = curves.map((curve) => ({ curve, points: shares.map(curve.at) }));
  }

  // No text will cover a box of this size around the point.
  reserve({ x, y }, width, height = width) {
    this.#taken.push({ x, y, width, height });
  }

  // `neighbours` are the far ends of the node's links, which the name keeps clear of.
  name(label, { x, y }, radius, neighbours, strong) {
    const letters = [...label];
    const text = letters.length > MAX_NAME ? `${letters.slice(0, MAX_NAME - 1).join("")}…` : label;
    const font = `${strong ? 600 : 400} 12.5px system-ui, sans-serif`;
    const [width, height] = [widthOf(text, font) + 4, 16];
    const [dx, dy] = [radius + width / 2 + 2, radius + height / 2 + 2];
    const crossings = (at) =>
      neighbours.filter((far) => {
        const length = Math.hypot(far.x - x, far.y - y) || 1;
        return [1, 1.5, 2.2].some((reach) => {
          const share = (reach * dy) / length;
          const [px, py] = [x + (far.x - x) * share, y + (far.y - y) * share];
          return 2 * Math.abs(px - at.x) < width + 8 && 2 * Math.abs(py - at.y) < height + 8;
        });
      }).length;
    const ring = (more) =>
      SIDES.map(([across, down]) => ({ x: x + across * (dx + more), y: y + down * (dy + more) }));
    const places = ring(0).sort((a, b) => crossings(a) - crossings(b));
    if (strong) places.push(...ring(9));
    const gap = (at, node) =>
      Math.hypot(
        Math.max(0, Math.abs(node.x - at.x) - width / 2),
        Math.max(0, Math.abs(node.y - at.y) - height / 2),
      );
    const near = this.nodes.filter((node) => Math.hypot(node.x - x, node.y - y) < 2 * (dx + dy));
    const plain = (at) => near.every((node) => gap(at, node) >= gap(at, { x, y }));
    const at = this.#claim(places.filter(plain), width, height);
    if (at) this.written.push(svg("text", { class: strong ? "name strong" : "name", ...at }, text));
  }

  // On the link if there is room, else touching it from one side, else without the footnote.
  tag(text, footnote, curve, colour) {
    const lines = [...text.split("\n"), ...(footnote ? [footnote] : [])];
    const width = Math.max(...lines.map((line) => widthOf(line, this.#tagFont))) + 10;
    const height = 6 + 12 * lines.length;
    const on = [0.5, 0.4, 0.6, 0.3, 0.7].map(curve.at);
    const beside = SIDES.slice(0, 4).map(([across, down]) => ({
      x: on[0].x + (across * width) / 2,
      y: on[0].y + (down * height) / 2,
    }));
    const others = this.trails.filter((trail) => trail.curve !== curve);
    const covers = (at, p) => 2 * Math.abs(p.x - at.x) < width && 2 * Math.abs(p.y - at.y) < height;
    const alone = (at) => !others.some(({ points }) => points.some((p) => covers(at, p)));
    const at = this.#claim([...on.filter(alone), ...on, ...beside], width, height);
    if (!at) return footnote && this.tag(text, "", curve, colour);
    const [x, y] = [at.x - width / 2, at.y - height / 2];
    const rows = lines.map((line, n) => {
      const kind = footnote && n === lines.length - 1 ? "footnote" : "";
      return svg("text", { class: kind, x: at.x, y: y + 9 + 12 * n }, line);
    });
    const box = svg("rect", { x, y, width, height, rx: 5 });
    this.written.push(svg("g", { class: "tag", color: colour }, box, rows));
  }

  #claim(places, width, height) {
    const inView = ({ x, y }) =>
      Math.min(x, this.width - x) >= width / 2 && Math.min(y, this.height - y) >= height / 2;
    const clear = (at, box) =>
      2 * Math.abs(at.x - box.x) >= width + box.width ||
      2 * Math.abs(at.y - box.y) >= height + box.height;
    const free = places.find((at) => inView(at) && this.#taken.every((box) => clear(at, box)));
    if (free) this.reserve(free, width, height);
    return free;
  }
}
