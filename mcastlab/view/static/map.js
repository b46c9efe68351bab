// The network and its trees, as SVG. Zooming moves the nodes apart; marks and text keep their size.

import { colourOf, rateText, show, svg, theme } from "./dom.js";
import { onGestures } from "./gestures.js";
import { bounds, distance, separate, shapeOf } from "./layout.js";
import { Writer } from "./writer.js";

const BUSY_PER_S = 4; // probes and keep-alives alone stay below this
const ROOMY_LINK = 90; // pixels; on a shorter one, a tag of two lines would hide the link
const MARGIN = { side: 70, top: 36, bottom: 58 }; // for names, and for the legend
const ZOOM = { least: 0.2, most: 500 };

// A tree's copies that cross a link the same way, as one.
function merged(copies) {
  const ways = new Map();
  for (const copy of copies) {
    const way = `${copy.link} ${copy.from}`;
    const earlier = ways.get(way);
    ways.set(way, earlier ? { ...copy, header: `${earlier.header}\n${copy.header}` } : copy);
  }
  return [...ways.values()];
}

// From a to b, bowed out to one side by `lane` steps. `at` gives the point a share of the way along.
function curveOf(a, b, lane) {
  const length = distance(a, b) || 1;
  const bow = lane * Math.min(0.25, 44 / length);
  const via = { x: (a.x + b.x) / 2 + bow * (b.y - a.y), y: (a.y + b.y) / 2 - bow * (b.x - a.x) };
  const mix = (axis, t) => (1 - t) ** 2 * a[axis] + 2 * t * (1 - t) * via[axis] + t ** 2 * b[axis];
  return {
    length,
    at: (share) => ({ x: mix("x", share), y: mix("y", share) }),
    d: `M${a.x},${a.y}Q${via.x},${via.y} ${b.x},${b.y}`,
  };
}

// The corners of an arrowhead that ends `radius` short of the curve's end, its tip first.
function arrowhead({ at, length }, radius, size) {
  const [tip, base] = [radius, radius + size].map((short) => at(Math.max(0, 1 - short / length)));
  const [dx, dy] = [0.42 * (tip.y - base.y), 0.42 * (base.x - tip.x)];
  return [tip, { x: base.x + dx, y: base.y + dy }, { x: base.x - dx, y: base.y - dy }];
}

export class NetworkMap {
  #picture = null;
  #selected = null;
  #byHand = false; // the user has arranged the map, so a new size leaves it be
  #frame = 0;

  constructor(container, network, { onNode, onLink }) {
    Object.assign(this, { container, network, shape: shapeOf(network) });
    this.radius = network.nodes.length > 100 ? 5 : network.nodes.length > 30 ? 7 : 10;
    this.index = new Map(network.nodes.map((node, n) => [node.name, n]));
    onGestures(container, {
      tap: ({ node, link }) => {
        if (link) onLink(Number(link));
        if (node === undefined) return;
        this.select(node);
        onNode(node);
      },
      drag: ({ node }, { x, y }) => {
        const moved = node === undefined ? this.points : [this.points[this.index.get(node)]];
        for (const point of moved) Object.assign(point, { x: point.x + x, y: point.y + y });
        this.#arranged();
      },
      zoom: ({ x, y }, factor) => {
        const by = Math.min(ZOOM.most / this.zoom, Math.max(ZOOM.least / this.zoom, factor));
        this.zoom *= by;
        this.points = this.points.map((p) => ({ x: x + by * (p.x - x), y: y + by * (p.y - y) }));
        this.#arranged();
      },
    });
    this.fit();
    new ResizeObserver(() => (this.#byHand ? this.#draw() : this.fit())).observe(container);
  }

  fit() {
    const { clientWidth, clientHeight } = this.container;
    const across = Math.max(100, clientWidth - 2 * MARGIN.side);
    const down = Math.max(100, clientHeight - MARGIN.top - MARGIN.bottom);
    const { left, top, width, height } = bounds(this.shape);
    const filled = Math.min(1, Math.sqrt(this.shape.length) / 2.5); // a few nodes need less room
    const scale = width || height ? filled * Math.min(across / width, down / height) : 0;
    this.points = this.shape.map(({ x, y }) => ({
      x: MARGIN.side + across / 2 + scale * (x - left - width / 2),
      y: MARGIN.top + down / 2 + scale * (y - top - height / 2),
    }));
    [this.zoom, this.#byHand] = [1, false];
    this.#draw();
  }

  select(node) {
    this.#selected = node;
    this.#draw();
  }

  // `group` is the one in view, or null for all.
  update(state, group) {
    const members = new Map();
    for (const known of state.groups.filter((g) => !group || g.group === group).reverse()) {
      for (const member of known.members) members.set(member.node, colourOf(known.group));
    }
    const sources = new Map(state.trees.map((tree) => [tree.node, colourOf(tree.group)]));
    this.#picture = { members, sources, failed: state.down_nodes, ...this.#lines(state) };
    this.#draw();
  }

  #arranged() {
    this.#byHand = true;
    cancelAnimationFrame(this.#frame);
    this.#frame = requestAnimationFrame(() => this.#draw());
  }

  // A strand is a tree's way across one link. Parallel links, and further strands on one link,
  // bow out to either side in turn.
  #lines(state) {
    const used = new Map();
    const newLane = ({ a, b }) => {
      const pair = JSON.stringify([a, b].sort());
      const count = used.get(pair) ?? 0;
      used.set(pair, count + 1);
      return Math.ceil(count / 2) * (count % 2 === Number(a < b) ? 1 : -1);
    };
    const links = this.network.links.map((link, id) => ({
      ...link,
      ...state.links[id],
      lane: newLane(link),
      bare: true,
    }));
    const strands = state.trees.flatMap(({ source, group, copies }) =>
      merged(copies).map((copy) => {
        const link = links[copy.link];
        const [forward, first] = [copy.from === link.a, link.bare];
        const lane = (first ? link.lane : newLane(link)) * (forward ? 1 : -1);
        link.bare = false;
        const rate = link.packets_per_s[forward ? 0 : 1];
        const title = `${source} to ${group}: ${copy.header}`;
        return { ...copy, lane, first, rate, title, colour: colourOf(group) };
      }),
    );
    return { links, strands };
  }

  #draw() {
    if (!this.#picture) return;
    const { members, sources, failed } = this.#picture;
    const points = separate(structuredClone(this.points), 3.6 * this.radius);
    const at = (name) => points[this.index.get(name)];
    const reach = (name) => this.radius + (sources.has(name) ? 7 : 1);
    const links = this.#picture.links.map((link) => ({
      ...link,
      curve: curveOf(at(link.a), at(link.b), link.lane),
    }));
    const strands = this.#picture.strands.map((strand) => {
      const curve = curveOf(at(strand.from), at(strand.to), strand.lane);
      return { ...strand, curve, head: arrowhead(curve, reach(strand.to), this.radius + 4) };
    });
    const passed = new Map(strands.map(({ to, colour }) => [to, colour]));
    const nodes = this.network.nodes.map((node) => {
      const fill = sources.get(node.name) ?? members.get(node.name);
      const colour = fill ?? passed.get(node.name) ?? theme("node");
      const is = { lit: !!fill, source: sources.has(node.name), down: failed.includes(node.name) };
      return { ...node, ...is, point: at(node.name), reach: reach(node.name), colour };
    });
    const layers = [
      links.map(drawLink),
      strands.map((strand) => drawStrand(strand, this.radius)),
      nodes.map((node) => drawNode(node, this.radius, node.name === this.#selected)),
      this.#texts(nodes, links, strands, at),
    ];
    show(this.container, svg("svg", {}, ...layers.map((layer) => svg("g", {}, layer))));
  }

  // Text gives way to nodes, arrowheads and more important text: zooming in shows more.
  #texts(nodes, links, strands, at) {
    const { clientWidth, clientHeight } = this.container;
    const [points, curves] = [nodes.map((node) => node.point), strands.map(({ curve }) => curve)];
    const writer = new Writer(clientWidth, clientHeight, points, curves);
    for (const { point, reach } of nodes) writer.reserve(point, 2 * reach);
    for (const { head } of strands) {
      const { left, top, width, height } = bounds(head);
      writer.reserve({ x: left + width / 2, y: top + height / 2 }, width + 2, height + 2);
    }
    const name = ({ name, label, point, reach, lit }) => {
      const far = links.flatMap(({ a, b }) => (a === name ? [at(b)] : b === name ? [at(a)] : []));
      writer.name(label, point, reach, far, lit);
    };
    nodes.filter((node) => node.lit).forEach(name);
    for (const { up, curve } of links) if (!up) writer.tag("down", "", curve, theme("bad"));
    for (const { header, colour, rate, first, curve } of strands) {
      const footnote = first && curve.length > ROOMY_LINK && rate >= BUSY_PER_S && rateText(rate);
      writer.tag(header.replace(/ (?=at |in )|(?<=:) /g, "\n"), footnote, curve, colour);
    }
    nodes.filter((node) => !node.lit).forEach(name);
    for (const { up, bare, packets_per_s: rates, curve } of links) {
      const rate = Math.max(...rates);
      if (up && bare && rate >= BUSY_PER_S) writer.tag(rateText(rate), "", curve, theme("quiet"));
    }
    return writer.written;
  }
}

function drawLink({ up, curve: { d } }, id) {
  const attributes = { class: up ? "link" : "link down", "data-link": id };
  return svg("g", attributes, svg("path", { class: "grip", d }), svg("path", { class: "line", d }));
}

function drawStrand({ link, to, colour, title, rate, head, curve: { d } }, radius) {
  return svg(
    "g",
    { class: "strand", color: colour, "data-link": link, "data-to": to },
    svg("title", {}, title),
    ["grip", "line"].map((kind) => svg("path", { class: kind, d })),
    svg("polygon", { points: head.map(({ x, y }) => `${x},${y}`).join(" ") }),
    rate >= BUSY_PER_S && svg("path", { class: "packets", "stroke-width": 3 + radius / 2, d }),
  );
}

function drawNode({ name, label, splitting, point, colour, lit, source, down }, r, selected) {
  const { x, y } = point;
  const kinds = ["node", lit && "lit", down && "down", selected && "selected"].filter(Boolean).join(" ");
  return svg(
    "g",
    { class: kinds, color: colour, "data-node": name },
    svg("title", {}, label, down && " (down)"),
    source && svg("circle", { class: "ring", cx: x, cy: y, r: r + 6 }),
    svg("rect", { x: x - r, y: y - r, width: 2 * r, height: 2 * r, rx: splitting ? r : 0 }),
  );
}
