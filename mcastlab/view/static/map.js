// The network and its trees, drawn by vis-network.

import { colourOf, rateText, theme } from "./dom.js";
import { project, spread } from "./layout.js";
import { Writer } from "./writer.js";

const BUSY_PER_S = 4; // probes and keep-alives alone stay below this
const LINK_LENGTH = 120;
const ROOMY_LINK = 90; // pixels; on a shorter one, a tag of two lines would hide the link
const FRAME_MS = 40;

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

export class NetworkMap {
  #nodes = new vis.DataSet();
  #edges = new vis.DataSet();
  #strands = []; // a tree's way across one link
  #sources = new Map();
  #state = null;
  #written = new Map();
  #byHand = false; // the user has arranged the map, so a new size leaves it be

  constructor(container, network, { onNode, onLink }) {
    this.container = container;
    this.network = network;
    this.radius = network.nodes.length > 30 ? 7 : 10;
    const placed = project(network, LINK_LENGTH);
    this.#nodes.add(
      network.nodes.map((node) => ({
        id: node.name,
        shape: node.splitting ? "dot" : "square",
        fixed: placed.has(node.name),
        ...placed.get(node.name),
      })),
    );
    this.#edges.add(network.links.map((link, id) => ({ id, from: link.a, to: link.b })));
    const complete = placed.size === network.nodes.length;
    this.graph = new vis.Network(
      container,
      { nodes: this.#nodes, edges: this.#edges },
      {
        layout: { randomSeed: 1, improvedLayout: !placed.size, clusterThreshold: 1000 },
        physics: !complete && {
          barnesHut: {
            springLength: LINK_LENGTH,
            gravitationalConstant: -6000,
            centralGravity: 0.15,
          },
          stabilization: { iterations: 500, fit: false },
        },
        nodes: { size: this.radius, borderWidth: 2, borderWidthSelected: 4, chosen: true },
        edges: { smooth: false, selectionWidth: 2.5, hoverWidth: 1 },
        interaction: { hover: true, selectConnectedEdges: false, hoverConnectedEdges: false },
      },
    );
    this.ready = new Promise((resolve) => {
      const settle = () => resolve(this.#settle(!placed.size));
      if (complete) settle();
      else this.graph.once("stabilizationIterationsDone", settle);
    });
    this.graph.on("click", ({ nodes, edges }) => {
      if (nodes.length) onNode(nodes[0]);
      else if (edges.length) onLink(parseInt(edges[0], 10));
    });
    this.graph.on("afterDrawing", (pen) => this.#annotate(pen));
    const still = matchMedia("(prefers-reduced-motion: reduce)");
    setInterval(() => {
      const flowing = this.#strands.some((strand) => strand.rate >= BUSY_PER_S);
      if (flowing && !still.matches && !document.hidden) this.graph.redraw();
    }, FRAME_MS);
  }

  #settle(mayTurn) {
    this.graph.setOptions({ physics: false });
    this.shape = this.network.nodes.map((node) => this.graph.getPosition(node.name));
    this.mayTurn = mayTurn;
    this.fit();
    for (const gesture of ["zoom", "dragEnd"]) this.graph.on(gesture, () => (this.#byHand = true));
    new ResizeObserver(() => this.#byHand || this.fit()).observe(this.container);
  }

  fit() {
    this.#byHand = false;
    const points = spread(this.shape, this.container, this.mayTurn);
    const moves = this.network.nodes.map((node, n) => ({
      id: node.name,
      fixed: false,
      ...points[n],
    }));
    this.#nodes.update(moves);
    const { clientWidth: width, clientHeight: height } = this.container;
    const [xs, ys] = [points.map((p) => p.x), points.map((p) => p.y)];
    const [left, right] = [Math.min(...xs) - 95, Math.max(...xs) + 95];
    const [top, bottom] = [Math.min(...ys) - 40, Math.max(...ys) + 62];
    this.graph.setSize("100%", "100%");
    this.graph.redraw();
    this.graph.moveTo({
      position: { x: (left + right) / 2, y: (top + bottom) / 2 },
      scale: Math.max(0.05, Math.min(1, width / (right - left), height / (bottom - top))),
    });
  }

  select(node) {
    this.graph.selectNodes([node], false);
  }

  // `group` is the one in view, or null for all.
  update(state, group) {
    this.#state = null; // the library may draw half-way through the changes
    this.colours = Object.fromEntries(
      ["page", "card", "ink", "quiet", "link", "node", "bad", "mono"].map((n) => [n, theme(n)]),
    );
    this.#sources = new Map(state.trees.map((tree) => [tree.node, colourOf(tree.group)]));
    this.#write(this.#nodes, this.#nodeStyles(state, group));
    this.#write(this.#edges, this.#edgeStyles(state));
    this.#state = state;
    this.graph.redraw();
  }

  #write(set, items) {
    const wanted = new Set(items.map((item) => item.id));
    const before = this.#written.get(set) ?? new Map();
    const now = new Map(items.map((item) => [item.id, JSON.stringify(item)]));
    set.remove(set.getIds().filter((id) => !wanted.has(id)));
    set.update(items.filter((item) => before.get(item.id) !== now.get(item.id)));
    this.#written.set(set, now);
  }

  #nodeStyles(state, group) {
    const fills = new Map();
    for (const known of state.groups.filter((g) => !group || g.group === group).reverse()) {
      for (const member of known.members) fills.set(member.node, colourOf(known.group));
    }
    const passed = new Map(
      state.trees.flatMap((tree) => tree.copies.map((copy) => [copy.to, colourOf(tree.group)])),
    );
    this.lit = new Set([...fills.keys(), ...this.#sources.keys()]);
    return this.network.nodes.map(({ name, label }) => {
      const fill = this.#sources.get(name) ?? fills.get(name);
      const plain = {
        background: fill ?? this.colours.card,
        border: fill ?? passed.get(name) ?? this.colours.node,
      };
      const marked = { ...plain, border: this.colours.ink };
      return { id: name, title: label, color: { ...plain, hover: marked, highlight: marked } };
    });
  }

  // Parallel links, and further copies on one link, bow out to either side in turn.
  #edgeStyles(state) {
    const lanes = new Map();
    const newLane = ({ a, b }) => {
      const pair = JSON.stringify([a, b].sort());
      lanes.set(pair, (lanes.get(pair) ?? -1) + 1);
      return lanes.get(pair);
    };
    const edge = (id, from, to, lane, colour) => {
      const type = lane % 2 === Number(from < to) ? "curvedCW" : "curvedCCW";
      const smooth = { enabled: lane > 0, type, roundness: 0.18 * Math.ceil(lane / 2) };
      return { id, from, to, smooth, color: { color: colour, hover: colour, highlight: colour } };
    };
    const { links } = this.network;
    const own = links.map(newLane);
    const edges = links.map((link, id) => {
      const { up } = state.links[id];
      const colour = up ? this.colours.link : this.colours.bad;
      return { ...edge(id, link.a, link.b, own[id], colour), width: 2, dashes: !up && [5, 7] };
    });
    const taken = new Set();
    this.#strands = state.trees.flatMap((tree) =>
      merged(tree.copies).map((copy) => {
        const link = links[copy.link];
        const first = !taken.has(copy.link);
        const lane = first ? own[copy.link] : newLane(link);
        taken.add(copy.link);
        const [id, colour] = [`${copy.link} ${lane}`, colourOf(tree.group)];
        const arrows = { to: { enabled: true, scaleFactor: 0.55 } };
        const title = `${tree.source} to ${tree.group}: ${copy.header}`;
        edges.push({ ...edge(id, copy.from, copy.to, lane, colour), width: 3.5, arrows, title });
        const rate = state.links[copy.link].packets_per_s[copy.from === link.a ? 0 : 1];
        return { ...copy, id, colour, rate, first };
      }),
    );
    return edges;
  }

  #along(edge, share) {
    return this.graph.body.edges[edge].edgeType.getPoint(share);
  }

  #annotate(pen) {
    if (!this.#state) return;
    const travelled = (performance.now() / 1400) % 1;
    for (const strand of this.#strands.filter(({ rate }) => rate >= BUSY_PER_S)) {
      for (const share of [travelled, (travelled + 0.5) % 1]) {
        this.#circle(pen, this.#along(strand.id, 0.08 + 0.8 * share), 4.5, strand.colour, true);
      }
    }
    for (const [node, colour] of this.#sources) {
      this.#circle(pen, this.graph.getPosition(node), this.radius + 6, colour, false);
    }
    // Text keeps its size on screen, and gives way where there is no room: zooming shows more.
    const writer = new Writer(pen, 1 / this.graph.getScale(), this.colours);
    const places = this.network.nodes.map((node) => [node, this.graph.getPosition(node.name)]);
    for (const [, point] of places) writer.reserve(point, this.radius);
    const name = ([node, point]) => {
      const radius = this.radius + (this.#sources.has(node.name) ? 6 : 1);
      const around = this.graph.getConnectedNodes(node.name).map((n) => this.graph.getPosition(n));
      writer.name(node.label, point, radius, around, this.lit.has(node.name));
    };
    places.filter(([node]) => this.lit.has(node.name)).forEach(name);
    const spots = (edge) => [0.5, 0.38, 0.62, 0.28].map((share) => this.#along(edge, share));
    for (const { id, header, colour, rate, first } of this.#strands) {
      const [a, b] = [this.#along(id, 0), this.#along(id, 1)];
      const roomy = Math.hypot(a.x - b.x, a.y - b.y) > ROOMY_LINK * writer.pixel;
      const footnote = first && roomy && rate >= BUSY_PER_S ? rateText(rate) : "";
      writer.tag(header.replaceAll(" at ", "\n"), footnote, spots(id), colour);
    }
    places.filter(([node]) => !this.lit.has(node.name)).forEach(name);
    const inTrees = new Set(this.#strands.map((strand) => strand.link));
    this.#state.links.forEach((link, id) => {
      const rate = Math.max(...link.packets_per_s);
      if (!link.up) writer.tag("down", "", spots(id), this.colours.bad);
      else if (rate >= BUSY_PER_S && !inTrees.has(id)) {
        writer.tag(rateText(rate), "", spots(id), this.colours.quiet);
      }
    });
  }

  #circle(pen, { x, y }, radius, colour, filled) {
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: colour, strokeStyle: colour, lineWidth: 2 });
    if (filled) pen.fill();
    else pen.stroke();
  }
}
