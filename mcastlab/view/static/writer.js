// Writes names and tags on the map, each at the first of its places that is still free.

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

export class Writer {
  #taken = [];

  // `pixel` is the size of a screen pixel on the map.
  constructor(pen, pixel, colours) {
    Object.assign(this, { pen, pixel, colours });
    Object.assign(pen, { textAlign: "center", textBaseline: "middle", lineJoin: "round" });
    pen.setLineDash([]);
  }

  reserve({ x, y }, radius) {
    this.#taken.push({ x, y, width: 2 * radius, height: 2 * radius });
  }

  // `neighbours` are the far ends of the node's links, which the name keeps clear of.
  name(label, { x, y }, radius, neighbours, strong) {
    const { pen, pixel, colours } = this;
    const letters = [...label];
    const text = letters.length > MAX_NAME ? `${letters.slice(0, MAX_NAME - 1).join("")}…` : label;
    pen.font = `${strong ? 600 : 400} ${12.5 * pixel}px system-ui, sans-serif`;
    const [width, height] = [pen.measureText(text).width + 4 * pixel, 15 * pixel];
    const [dx, dy] = [radius + width / 2 + 2 * pixel, radius + height / 2 + 2 * pixel];
    const crossings = (at) =>
      neighbours.filter((far) => {
        const length = Math.hypot(far.x - x, far.y - y) || 1;
        return [1, 1.5, 2.2].some((reach) => {
          const share = (reach * dy) / length;
          const [px, py] = [x + (far.x - x) * share, y + (far.y - y) * share];
          return 2 * Math.abs(px - at.x) < width + 8 && 2 * Math.abs(py - at.y) < height + 8;
        });
      }).length;
    const places = SIDES.map(([across, down]) => ({ x: x + across * dx, y: y + down * dy }));
    places.sort((a, b) => crossings(a) - crossings(b));
    const at = this.#claim(places, width, height) ?? (strong && places[0]);
    if (!at) return;
    Object.assign(pen, { strokeStyle: colours.page, lineWidth: 4 * pixel });
    pen.strokeText(text, at.x, at.y);
    pen.fillStyle = strong ? colours.ink : colours.quiet;
    pen.fillText(text, at.x, at.y);
  }

  tag(text, footnote, places, colour) {
    const { pen, pixel, colours } = this;
    const lines = [...text.split("\n"), ...(footnote ? [footnote] : [])];
    pen.font = `${11 * pixel}px ${colours.mono}`;
    const width = Math.max(...lines.map((line) => pen.measureText(line).width)) + 10 * pixel;
    const height = (6 + 12 * lines.length) * pixel;
    const at = this.#claim(places, width, height);
    if (!at) {
      if (footnote) this.tag(text, "", places, colour);
      return;
    }
    const top = at.y - height / 2;
    pen.beginPath();
    pen.roundRect(at.x - width / 2, top, width, height, 5 * pixel);
    Object.assign(pen, { fillStyle: colours.card, strokeStyle: colour, lineWidth: pixel });
    pen.fill();
    pen.stroke();
    lines.forEach((line, n) => {
      pen.fillStyle = footnote && n === lines.length - 1 ? colours.quiet : colour;
      pen.fillText(line, at.x, top + (9.5 + 12 * n) * pixel);
    });
  }

  #claim(places, width, height) {
    const clear = (at, box) =>
      2 * Math.abs(at.x - box.x) >= width + box.width ||
      2 * Math.abs(at.y - box.y) >= height + box.height;
    const free = places.find((at) => this.#taken.every((box) => clear(at, box)));
    if (free) this.#taken.push({ x: free.x, y: free.y, width, height });
    return free;
  }
}
