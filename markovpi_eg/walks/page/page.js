// Asks the server for the walk, shows it, and passes clicks on.

import { drawChain, drawMeasures } from "./charts.js";
import { byId, html } from "./elements.js";
import { drawLinks, light, markChosen } from "./links.js";

let state = null;
let chosen = null; // the component whose e-class is shown
let queue = Promise.resolve();

async function ask(path, request) {
  const body = JSON.stringify({ version: state?.version, ...request });
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body };
  const response = await fetch(path, request && post).catch(() => null);
  if (!response) throw new Error("mpeg does not answer. Start `mpeg explore` again.");
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

// One thing at a time, in the order of the clicks.
function inTurn(work) {
  const turn = (queue = queue.then(async () => {
    await work().catch((error) => complain(error.message));
    if (queue === turn) document.body.setAttribute("aria-busy", "false");
  }));
  document.body.setAttribute("aria-busy", "true");
}

const act = (action, number) => inTurn(async () => show(await ask(action, { number })));

// A transition's number means something only in the state that showed it.
function take(number) {
  const { version } = state;
  inTurn(async () => version === state.version && show(await ask("take", { number })));
}

function complain(message) {
  byId("error").hidden = !message;
  byId("error").textContent = message ?? "";
}

async function show(next) {
  state = next;
  complain(state.error);
  byId("status").textContent = `step ${state.step}: ${state.kind}`;
  byId("term").textContent = state.term;
  byId("back").disabled = byId("restart").disabled = !state.step;
  byId("random").disabled = byId("run").disabled = !state.transitions.length;
  drawLinks(state.picture, (node) => inTurn(() => showEClass(node)));
  const hadFocus = byId("transitions").contains(document.activeElement);
  byId("transitions").replaceChildren(...state.transitions.map(transition));
  if (!state.transitions.length) byId("transitions").append(html("li", { class: "note" }, `None: ${state.kind}.`));
  if (hadFocus) byId("transitions").querySelector("button")?.focus({ preventScroll: true });
  byId("trace").replaceChildren(...state.trace.map(traced));
  byId("trace").scrollTop = byId("trace").scrollHeight;
  drawMeasures(state.trace);
  drawChain(state.chain, take);
  await showEClass(state.picture.nodes.some((node) => node.id === chosen) ? chosen : null);
}

function transition(its, place) {
  const [on, off] = [() => light(its), () => light(null)];
  const button = html(
    "button",
    { disabled: its.preempted, click: () => take(place + 1), mouseenter: on, focus: on, mouseleave: off, blur: off },
    html("b", {}, `${place + 1}. ${its.action}${its.preempted ? " (pre-empted)" : ""}`),
    html("span", { class: "term" }, `${its.actors} → ${its.results}`),
  );
  return html("li", {}, button);
}

function traced({ step, by }) {
  const text = by ? `${by.actors} → ${by.results}` : "init";
  const attributes = { class: "term", title: text, disabled: step === state.step, click: () => goBackTo(step) };
  return html("li", {}, html("button", attributes, html("b", {}, by ? `${step}. ${by.action}: ` : "0. "), text));
}

const goBackTo = (step) => inTurn(async () => show(await ask("back", { number: Math.max(0, state.step - step) })));

async function showEClass(node) {
  markChosen((chosen = node));
  byId("eclass").replaceChildren(html("p", { class: "note" }, node ? "…" : "Click a component to see the terms that are congruent to it."));
  if (!node) return;
  const answer = await ask("eclass", { node });
  if (!answer.nodes) return show(answer);
  const entry = ({ term, kind }) => html("p", {}, html("span", { class: "term" }, term), html("span", { class: "note" }, kind));
  byId("eclass").replaceChildren(...answer.nodes.map(entry));
  if (answer.nodes.some(({ term }) => term.includes("#"))) byId("eclass").append(html("p", { class: "note" }, "#0, #1, … are bound names."));
}

byId("restart").onclick = () => goBackTo(0);
byId("back").onclick = () => act("back", 1);
byId("random").onclick = () => act("random", 1);
byId("run").onclick = () => act("random", 20);
byId("quit").onclick = () =>
  inTurn(async () => {
    await ask("quit", {});
    byId("status").textContent = "mpeg has stopped";
    for (const button of document.querySelectorAll("button")) button.disabled = true;
  });

addEventListener("keydown", ({ key, ctrlKey, metaKey, altKey }) => {
  if (ctrlKey || metaKey || altKey) return;
  const buttons = byId("transitions").querySelectorAll("button");
  (key === "b" ? byId("back") : key === "r" ? byId("random") : buttons.length < 10 ? buttons[Number(key) - 1] : null)?.click();
});

inTurn(async () => {
  const model = await ask("model");
  document.title = byId("name").textContent = model.name;
  byId("model").textContent = model.text;
  byId("parameters").textContent = Object.entries(model.parameters).map((entry) => entry.join(" = ")).join(", ");
  await show(await ask("state"));
});
