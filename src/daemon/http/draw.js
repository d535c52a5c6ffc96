// Elements, charts and the domain's graph. Text only ever enters the page as a text node.
"use strict";

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** The first of 1, 2, 3, 4, 6, 8, 10, 20... that is at least `value`. */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return power * [1, 2, 3, 4, 6, 8, 10].find((step) => step * power >= value);
}

/** Draws `samples[i][key]` for each key of `series`, whose values are colours. Null is a gap. */
function drawChart(chart, samples, series, format, fixedTop) {
  const { width, height } = chart.getBoundingClientRect();
  const [left, right, top, bottom] = [42, width - 4, 8, height - 20];
  const end = samples.at(-1)?.time ?? 0;
  const span = Math.max(60, Math.ceil((end - (samples[0]?.time ?? 0) - 1) / 60) * 60);
  const most = fixedTop ?? roundUp(Math.max(2, ...samples.flatMap((s) => Object.keys(series).map((key) => s[key]))));
  const x = (time) => Math.max(left, right - ((end - time) / span) * (right - left));
  const y = (value) => bottom - (value / most) * (bottom - top);

  const parts = [];
  for (const value of [0, most / 2, most]) {
    parts.push(svg("line", { x1: left, x2: right, y1: y(value), y2: y(value) }));
    parts.push(svg("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, format(value)));
  }
  for (const [ago, anchor] of [[span, "start"], [span / 2, "middle"], [0, "end"]]) {
    const label = ago === 0 ? "now" : ago % 60 ? `${ago} s ago` : `${ago / 60} min ago`;
    parts.push(svg("text", { x: x(end - ago), y: height - 3, "text-anchor": anchor }, label));
  }
  for (const [key, colour] of Object.entries(series)) {
    const runs = [[]];
    for (const sample of samples) {
      if (sample[key] === null) runs.push([]);
      else runs.at(-1).push([x(sample.time), y(sample[key])]);
    }
    for (const run of runs.filter((run) => run.length)) {
      const area = [[run[0][0], bottom], ...run, [run.at(-1)[0], bottom]];
      parts.push(svg("polygon", { class: colour, points: area.join(" ") }));
      parts.push(svg("polyline", { class: colour, points: [run[0], ...run].join(" ") }));
    }
  }
  chart.replaceChildren(...parts);
}

/** Places nodes so that their distances follow the hops between them (stress majorisation). */
function layOut(count, edges) {
  const nodes = [...Array(count).keys()];
  const next = nodes.map(() => []);
  for (const [a, b] of edges) next[a].push(b), next[b].push(a);
  const hops = nodes.map((from) => {
    const found = new Map([[from, 0]]);
    for (const [node, far] of found) for (const to of next[node]) if (!found.has(to)) found.set(to, far + 1);
    return nodes.map((to) => found.get(to) ?? 4);
  });
  // Starting from the distances to far-apart nodes avoids most crossings.
  const farthest = (score) => nodes.reduce((best, node) => (score(node) > score(best) ? node : best));
  const west = farthest((node) => hops[0][node]);
  const east = farthest((node) => hops[west][node]);
  const north = farthest((node) => Math.min(hops[west][node], hops[east][node]));
  const at = nodes.map((n) => [(hops[west][n] - hops[east][n]) / 2 + Math.cos(n) / 9, hops[north][n] / 2 + Math.sin(n) / 9]);
  for (let round = 0; round < 120 && count > 1; round++) {
    for (const a of nodes) {
      let [x, y, total] = [0, 0, 0];
      for (const b of nodes) {
        if (a === b) continue;
        const [dx, dy, weight] = [at[a][0] - at[b][0], at[a][1] - at[b][1], hops[a][b] ** -2];
        const stretch = hops[a][b] / (Math.sqrt(dx * dx + dy * dy) || 1);
        x += weight * (at[b][0] + dx * stretch);
        y += weight * (at[b][1] + dy * stretch);
        total += weight;
      }
      at[a] = [x / total, y / total];
    }
  }
  return at;
}

const MAX_DRAWN = 150;
const MAX_LABELLED = 48;
let layout = { shape: "", at: [] };

/** Draws the routers nearest to `self`, and returns how many that is. */
function drawDomain(graph, domain, self) {
  const routers = domain.routers.slice().sort((a, b) => a.hops - b.hops).slice(0, MAX_DRAWN);
  const index = new Map(routers.map((router, position) => [router.name, position]));
  const links = domain.links.filter((link) => index.has(link.a) && index.has(link.b));
  const edges = links.map((link) => [index.get(link.a), index.get(link.b)]);
  const shape = JSON.stringify([routers.length, edges]);
  if (shape !== layout.shape) layout = { shape, at: routers.length ? layOut(routers.length, edges) : [] };

  graph.classList.toggle("large", routers.length > 20);
  const { width, height } = graph.getBoundingClientRect();
  const [x, y] = [[0, 50, width - 50], [1, 26, height - 14]].map(([axis, from, to]) => {
    const values = layout.at.map((point) => point[axis]);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return (node) => (from + to) / 2 + ((values[node] - (low + high) / 2) / Math.max(high - low, 2)) * (to - from);
  });

  const peers = new Set(domain.peers.map((peer) => peer.name));
  const parts = edges.map(([a, b], position) => {
    const link = links[position];
    const tip = svg("title", {}, `${link.a} – ${link.b}: ${link.delay_ms.toFixed(1)} ms`);
    return svg("line", { x1: x(a), y1: y(a), x2: x(b), y2: y(b) }, tip);
  });
  routers.forEach(({ name, hops, gateway }, node) => {
    const size = name === self ? 20 : routers.length > MAX_LABELLED ? 10 : 15;
    const box = { x: x(node) - size / 2, y: y(node) - size / 2, width: size, height: size, rx: gateway ? 2 : size };
    const colour = name === self ? "third" : peers.has(name) ? "first" : "";
    parts.push(svg("rect", { ...box, class: colour }, svg("title", {}, `${name}: ${hops} hops away`)));
    if (routers.length <= MAX_LABELLED || name === self) {
      const letters = [...name];
      const label = letters.length > 16 ? `${letters.slice(0, 15).join("")}…` : name;
      parts.push(svg("text", { x: x(node), y: box.y - 3 }, label));
    }
  });
  graph.replaceChildren(...parts);
  return routers.length;
}
