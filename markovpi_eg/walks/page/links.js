// The state as components linked by their names. The server says where each stands; here they glide there.

import { byId, set, svg } from "./elements.js";

const UNIT = [104, 68];
const MARGIN = [95, 40];
const SMALLEST = [600, 320];
const LETTER = 7.6;
const GLIDE = matchMedia("(prefers-reduced-motion)").matches ? 0 : 300;

let shown = new Map(); // by node: its element, half its size, and where it is at the moment
let frame = null;
let animation = 0;

export function drawLinks(picture, choose) {
  const before = shown;
  shown = new Map();
  for (const node of picture.nodes) {
    const goal = node.at.map((value, axis) => value * UNIT[axis]);
    const made = node.kind === "member" ? member(node, choose) : name(node);
    shown.set(node.id, { ...made, node, goal, start: before.get(node.id)?.at ?? goal });
  }
  const lines = picture.links.map((link) => [line(link.use), shown.get(link.member), shown.get(link.name)]);
  for (const its of shown.values()) if (its.label) placeLabel(its, lines);
  byId("link-nodes").replaceChildren(...[...shown.values()].map((its) => its.element));
  byId("link-lines").replaceChildren(...lines.map(([element]) => element));
  byId("hidden").textContent = picture.hidden ? `${picture.hidden} more components are not drawn.` : "";

  const goal = viewBox(picture.frame);
  const start = frame ?? goal;
  const began = performance.now();
  const glide = () => {
    const share = GLIDE ? Math.min(1, (performance.now() - began) / GLIDE) : 1;
    const between = (from, to) => from.map((value, axis) => value + (to[axis] - value) * share);
    set(byId("links"), { viewBox: (frame = between(start, goal)).join(" "), "data-at-rest": String(share === 1) });
    for (const its of shown.values()) set(its.element, { transform: `translate(${(its.at = between(its.start, its.goal))})` });
    for (const [element, one, other] of lines) {
      const [[x1, y1], [x2, y2]] = [edgeOf(one, other), edgeOf(other, one)];
      set(element, { x1, y1, x2, y2 });
    }
    if (share < 1) animation = requestAnimationFrame(glide);
  };
  cancelAnimationFrame(animation);
  glide();
}

// Marks the actors and the channel of a transition, or with null none.
export function light(transition) {
  for (const { element, node } of shown.values()) {
    const isChannel = node.kind !== "member" && node.label === transition?.channel;
    element.classList.toggle("lit", isChannel || Boolean(transition?.nodes.some((actor) => node.standsFor?.includes(actor))));
  }
}

export function markChosen(chosen) {
  for (const [id, { element }] of shown) element.classList.toggle("chosen", id === chosen);
}

function member(node, choose) {
  const label = node.copies > 1 ? `${node.label} × ${node.copies.toLocaleString("en")}` : node.label;
  const [x, y] = [(label.length * LETTER) / 2 + 8, 13];
  const box = (shift) => svg("rect", { x: shift - x, y: -shift - y, width: 2 * x, height: 2 * y, rx: 6 });
  const element = svg(
    "g",
    { class: "member", "data-node": node.id, tabindex: 0, role: "button" },
    svg("title", {}, node.text),
    ...(node.copies > 1 ? [box(4)] : []),
    box(0),
    svg("text", {}, label),
  );
  set(element, { click: () => choose(node.id), keydown: (event) => event.key === "Enter" && choose(node.id) });
  return { element, half: [x + 2, y + 2] };
}

function name(node) {
  const outline = node.kind === "private" ? "M-6 0a6 6 0 1 0 12 0a6 6 0 1 0 -12 0" : "M-7 0L0 7L7 0L0 -7z";
  const label = svg("text", {}, node.label);
  const parts = [svg("title", {}, node.text), svg("path", { d: outline }), label];
  return { element: svg("g", { class: node.kind, "data-node": node.id }, ...parts), half: [7, 7], label };
}

// A name's label goes to the side that is furthest from its links.
function placeLabel(name, lines) {
  const angles = lines
    .filter(([, , other]) => other === name)
    .map(([, { goal }]) => Math.atan2(goal[1] - name.goal[1], goal[0] - name.goal[0]));
  const crowding = (side) => Math.max(-1, ...angles.map((angle) => Math.cos(angle - side)));
  const sides = [-2, 2, 0, 4, -1, -3, 1, 3].map((eighth) => (eighth * Math.PI) / 4);
  const best = sides.reduce((one, other) => (crowding(other) < crowding(one) - 0.1 ? other : one));
  set(name.label, { x: Math.cos(best) * (12 + (name.node.label.length * LETTER) / 2), y: Math.sin(best) * 18 });
}

function line(use) {
  const arrow = (its) => (use === its || use === "both") && "url(#arrow)";
  return svg("line", { class: use, "marker-end": arrow("output"), "marker-start": arrow("input") });
}

// Where the way from one node's centre to another's leaves the first.
function edgeOf(one, other) {
  const way = other.at.map((value, axis) => value - one.at[axis]);
  const share = Math.min(1, ...way.map((length, axis) => one.half[axis] / Math.abs(length)));
  return one.at.map((value, axis) => value + way[axis] * share);
}

function viewBox(corners) {
  const size = [0, 1].map((axis) => Math.max(SMALLEST[axis], (corners[axis + 2] - corners[axis]) * UNIT[axis] + 2 * MARGIN[axis]));
  return [...size.map((length, axis) => ((corners[axis] + corners[axis + 2]) * UNIT[axis] - length) / 2), ...size];
}
