// Joins the page's parts, and keeps them up to date.

import { get, post } from "./api.js";
import { byId, el, quiet, show } from "./dom.js";
import { NetworkMap } from "./map.js";
import { namesOf } from "./names.js";
import * as panels from "./panels.js";

const REFRESH_MS = 1000;
const MESSAGE_MS = 8000;
const chosen = { group: null, node: null, tab: null, closed: new Set(["Other flows"]) };
const latest = { state: null, tables: null, trace: null };
let network, names, map, messageTimer;
let wake = () => {};
let outdated = false;

function complain(error) {
  const text = error.message[0].toUpperCase() + error.message.slice(1);
  Object.assign(byId("message"), { textContent: text, className: "bad", hidden: false });
  clearTimeout(messageTimer);
  if (network) messageTimer = setTimeout(() => (byId("message").hidden = true), MESSAGE_MS);
}

function setHealth(className, textContent) {
  Object.assign(byId("health"), { className, textContent });
}

function refresh() {
  outdated = true;
  wake();
}

function drawer() {
  const { state, tables, trace } = latest;
  switch (chosen.tab) {
    case "links":
      return panels.links(state, network, names);
    case "spectrum":
      return state.spectrum ? panels.spectrum(state.spectrum, names) : [];
    case "tables":
      if (!chosen.node) return quiet("Click a node to see its tables.", "p");
      if (tables?.node !== chosen.node) return quiet("Reading the switch…", "p");
      return panels.tables(tables, names, chosen.closed);
    case "trace":
      return trace ? panels.trace(trace, names) : quiet("Pick a host and press Trace.", "p");
    default:
      return [];
  }
}

function render() {
  const { state } = latest;
  if (!state) return;
  map.update(state, chosen.group);
  show(byId("groups"), panels.groups(state, names, chosen.group));
  show(byId("senders"), panels.senders(state, names));
  show(byId("panel"), drawer());
  byId("failed").hidden = !state.down_nodes.length;
  byId("sending").hidden = !state.senders.length;
  byId("panel").hidden = !chosen.tab;
  byId("cut").textContent = state.links[byId("link").value]?.up === false ? "Restore" : "Cut";
  for (const tab of document.querySelectorAll("[data-tab]")) {
    tab.ariaSelected = tab.dataset.tab === chosen.tab;
    if (tab.dataset.tab === "spectrum" && state.spectrum) tab.hidden = false;
  }
}

async function fetchLatest() {
  const state = await get("state", chosen.group ? { group: chosen.group } : {});
  const now = await get("network"); // asked second, so a change in between shows as a difference
  if (JSON.stringify(now) !== JSON.stringify(network)) {
    latest.state = null; // it may number the links as they were
    adopt(now);
    return refresh();
  }
  latest.state = state;
  if (latest.state.controller_answers) setHealth("good", "live");
  else setHealth("bad", "the controller does not answer; try mcastlab restart controller");
  if (chosen.group && !latest.state.groups.some(({ group }) => group === chosen.group)) {
    chosen.group = null;
  }
  render();
  if (chosen.tab === "tables" && chosen.node) {
    latest.tables = await get("tables", { node: chosen.node });
    render();
  }
}

// Looking costs the lab time, so a slow answer is followed by a longer pause.
async function watch() {
  for (;;) {
    const began = performance.now();
    outdated = false;
    if (!document.hidden) await fetchLatest().catch((error) => setHealth("bad", error.message));
    const pauseMs = Math.min(5 * REFRESH_MS, Math.max(REFRESH_MS, 4 * (performance.now() - began)));
    if (!outdated) await new Promise((resolve) => setTimeout((wake = resolve), pauseMs));
  }
}

async function press(button, action) {
  button.disabled = true;
  byId("message").hidden = true;
  await action().catch(complain);
  button.disabled = false;
  refresh();
}

function choose(changes) {
  Object.assign(chosen, changes);
  render();
  refresh();
}

function pickNode(node) {
  byId("host").value = names.firstHost(node)?.name ?? byId("host").value;
  choose({ node, tab: "tables" });
}

function pickLink(id) {
  byId("link").value = id;
  render();
}

function listen() {
  const who = () => ({ node: byId("host").value, group: byId("group").value.trim() });
  const number = (id) => Number(byId(id).value);
  const actions = {
    join: () => post("join", who()),
    leave: () => post("leave", who()),
    send: () => post("send", { ...who(), count: number("count"), rate: number("rate") }),
    trace: async () => {
      latest.trace = await get("trace", who());
      choose({ tab: "trace" });
    },
    cut: () => {
      const id = number("link");
      const { a, b } = network.links[id];
      return post(byId("cut").textContent.toLowerCase(), { a, b, index: names.rank[id] });
    },
  };
  for (const [id, action] of Object.entries(actions))
    byId(id).onclick = () => press(byId(id), action);
  byId("fit").onclick = () => map.fit();
  byId("link").onchange = render;
  byId("host").onchange = () => {
    const { node } = network.hosts[byId("host").selectedIndex];
    map.select(node);
    choose({ node });
  };
  document.addEventListener("click", (event) => {
    const button = event.target.closest("button");
    const { tab, group, stop } = button?.dataset ?? {};
    if (tab) choose({ tab: tab === chosen.tab ? null : tab });
    if (stop) press(button, () => post("stop", { id: Number(stop) }));
    if (group) {
      byId("group").value = group;
      choose({ group: group === chosen.group ? null : group });
    }
    const title = event.target.closest("summary")?.parentElement.dataset.title;
    if (title && !chosen.closed.delete(title)) chosen.closed.add(title);
  });
  document.addEventListener("visibilitychange", refresh);
  matchMedia("(prefers-color-scheme: dark)").onchange = render;
}

// At the start, and whenever links have been added or removed.
function adopt(found) {
  const picked = byId("link").selectedOptions[0]?.text;
  network = found;
  names = namesOf(network);
  document.title = `${network.topology} · ${network.scheme} · mcastlab`;
  byId("topology").textContent = network.topology;
  byId("scheme").textContent = network.scheme;
  const counted = ({ length }, noun) => `${length} ${noun}${length === 1 ? "" : "s"}`;
  byId("size").textContent = `${counted(network.nodes, "node")}, ${counted(network.links, "link")}`;
  byId("no-splitter").hidden = network.nodes.every((node) => node.splitting);
  show(
    byId("host"),
    network.hosts.map(({ name }) => el("option", { value: name }, names.host(name))),
  );
  const links = network.links.map((_, id) => el("option", { value: id }, names.link(id)));
  byId("link").replaceChildren(...links);
  byId("link").value = links.find((link) => link.text === picked)?.value ?? 0;
  byId("cut").disabled = !links.length;
  map ??= new NetworkMap(byId("map"), network, { onNode: pickNode, onLink: pickLink });
  map.network = network;
}

async function start() {
  adopt(await get("network"));
  listen();
  await watch();
}

window.addEventListener("hashchange", () => location.reload()); // a new view on the old port
start().catch((error) => {
  setHealth("bad", "not connected");
  complain(error);
});
