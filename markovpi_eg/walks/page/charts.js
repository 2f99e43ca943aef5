// The measures along the trace, and the part of the chain that has been seen.

import { byId, html, set, svg } from "./elements.js";

const [COLUMN, ROW, MARGIN] = [96, 92, 52];

export function drawMeasures(trace) {
  const names = Object.keys(trace[0].measures);
  const nothing = html("p", { class: "note" }, "The model has no measure.");
  byId("measures").replaceChildren(...(names.length ? names.flatMap((name) => measure(name, trace)) : [nothing]));
}

function measure(name, trace) {
  const points = trace.map((entry, x) => [x, entry.measures[name]]).filter(([, value]) => value !== null);
  const [low, high] = [Math.min, Math.max].map((extreme) => extreme(...points.map(([, value]) => value)));
  const y = (value) => (high > low ? (high - value) / (high - low) : 0.5);
  const path = points.map(([x, value], place) => `${place ? `H${x}V` : `M${x} `}${y(value)}`).join("");
  const now = trace.at(-1).measures[name];
  const range = high > low ? ` from ${short(low)} to ${short(high)}` : "";
  const title = html("b", {}, now === null ? `${name} has no value here` : `${name} = ${short(now)}`);
  const frame = { viewBox: `0 -0.1 ${Math.max(trace.length, 10)} 1.2`, preserveAspectRatio: "none" };
  return [html("p", {}, title, html("span", { class: "note" }, range)), svg("svg", frame, svg("path", { d: path && `${path}h1` }))];
}

const short = (value) => String(Number(value.toPrecision(6)));

export function drawChain(chain, take) {
  const heights = [];
  const places = chain.nodes.map(({ column }) => {
    heights[column] = (heights[column] ?? 0) + 1;
    return [MARGIN + column * COLUMN, MARGIN + (heights[column] - 1) * ROW];
  });
  const radius = (id) => (chain.nodes[id].kind === "ahead" ? 7 : 14);
  const edges = chain.edges.flatMap((its) => edge(places[its.from], places[its.to], radius(its.from), radius(its.to), its.label));
  const nodes = chain.nodes.map((node) => {
    const classes = [node.kind, node.id === chain.here && "here", node.transition && "next"].filter(Boolean).join(" ");
    const title = svg("title", {}, node.text || `transition ${node.transition}`);
    const parts = [title, svg("circle", { r: radius(node.id) }), svg("text", {}, node.kind === "ahead" ? "" : String(node.id))];
    if (node.beyond) {
      parts.push(svg("path", { class: "edge", d: "M0 -14V-32", "marker-end": "url(#arrow)" }));
      parts.push(svg("text", { class: "rate", y: -40 }, node.beyond));
    }
    const click = () => node.transition && take(node.transition);
    return svg("g", { class: classes, transform: `translate(${places[node.id]})`, click }, ...parts);
  });
  const size = { width: 2 * MARGIN + (heights.length - 1) * COLUMN, height: 2 * MARGIN + (Math.max(...heights) - 1) * ROW };
  set(byId("chain"), size).replaceChildren(...edges, ...nodes);
  const [window, [x, y]] = [byId("chain").parentElement, places[chain.here]];
  window.scrollTo(x - window.clientWidth / 2, y - window.clientHeight / 2);
}

// It bends to its left, so that the way back has room.
function edge([x1, y1], [x2, y2], leaving, arriving, label) {
  const length = Math.hypot(x2 - x1, y2 - y1);
  let path = `M${x1 - 7} ${y1 + 12}c-14 24 28 24 14 0`;
  let [x, y] = [x1, y1 + 38];
  if (length) {
    const bend = Math.min(84, 0.24 * length) / length;
    const control = [(x1 + x2) / 2 + (y2 - y1) * bend, (y1 + y2) / 2 - (x2 - x1) * bend];
    const towards = (from, gap) => from.map((value, axis) => value + ((control[axis] - value) * gap) / Math.hypot(control[0] - from[0], control[1] - from[1]));
    path = `M${towards([x1, y1], leaving)}Q${control} ${towards([x2, y2], arriving + 1)}`;
    const aside = bend / 2 + 8 / length;
    [x, y] = [(x1 + x2) / 2 + (y2 - y1) * aside, (y1 + y2) / 2 - (x2 - x1) * aside];
  }
  return [svg("path", { class: "edge", d: path, "marker-end": "url(#arrow)" }), svg("text", { class: "rate", x, y }, label)];
}
