// Polls the run's state, shows it, and sends the user's actions.

import { draw, figure } from "./chart.js";
import { drawMap, pairs } from "./map.js";

/**
 * @typedef {{ tick: number, frequency: number[][], tie_flow: number[][], cost: number[], risk: number[], sent: number, bytes: number }} Sample
 * @typedef {{ tick: number, paused: boolean, unstable: boolean, resets: number, faults: string[], links: import("./map.js").Link[],
 *   agents: { crashed: boolean, row: number[][] }[], open_lines: number[], tripped_units: string[],
 * history: Sample[] }} Run
 * @typedef {{ learning: number[][], bound: number | null, notice: string | null, run: Run | null }} State
 */

const [RUN, TWIN, OTHERS, BOUND, SWINGING] = ["#0072b2", "#1c2430", "#c9d3dd", "#b93a00", "#d55e00"];
/** Another microgrid must swing so many times as much to take the highlight, so that it does not flicker. */
const LEAD = 1.5;
const KEPT_TICKS = 600;
const POLL_MS = 100;

/** @type {import("./map.js").Network} */
let network;
/** @type {Run | null} */
let run = null;
/** @type {Sample[]} */
let samples = [];
/** @type {ReturnType<typeof drawMap> | null} */
let showMap = null;
let swinging = 0;
let hasChosen = false;

const byId = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));
const canvas = (/** @type {string} */ id) => /** @type {HTMLCanvasElement} */ (byId(id));
const menu = (/** @type {string} */ id) => /** @type {HTMLSelectElement} */ (byId(id));
const names = (/** @type {number[]} */ agents) => agents.map((agent) => network.agents[agent].name);
const selected = () => menu("agent").selectedIndex;

/**
 * @param {string} route
 * @param {object} [body]
 */
async function call(route, body) {
  const headers = { "Content-Type": "application/json", Authorization: `Bearer ${location.hash.slice(1)}` };
  const response = await fetch(`api/${route}`, { headers, method: body ? "POST" : "GET", body: JSON.stringify(body) });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

/** @param {Promise<string>} outcome */
function report(outcome) {
  outcome.catch((error) => error.message).then((text) => (byId("message").textContent = text));
}

/** @param {object} action */
function act(action) {
  report(call("action", action).then(() => ""));
}

/**
 * Leaves text that has not changed alone, so that a screen reader does not repeat it.
 * @param {string} id
 * @param {string} text
 */
function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/**
 * @param {string} id
 * @param {string[][]} rows
 */
function fillTable(id, rows) {
  const body = /** @type {HTMLTableSectionElement} */ (byId(id));
  body.replaceChildren();
  for (const cells of rows) {
    const row = body.insertRow();
    cells.forEach((text) => (row.insertCell().textContent = text));
  }
}

function connectControls() {
  const agent = () => network.agents[selected()].name;
  const path = () => {
    const chosen = JSON.parse(menu("link").value || "null");
    return Array.isArray(chosen) ? { between: chosen } : chosen && { on: chosen.on, agent: chosen.one ? agent() : undefined };
  };
  const line = () => names(network.lines[menu("line").selectedIndex]);
  /** @type {Record<string, (value: number) => object>} */
  const actions = {
    pause: () => ({ action: run && run.paused ? "resume" : "pause" }),
    step: () => ({ action: "step" }),
    reset: () => ({ action: "reset" }),
    cut: () => ({ action: "cut", ...path() }),
    mend: () => ({ action: "mend", ...path() }),
    trip: () => ({ action: "trip", between: line() }),
    close: () => ({ action: "close", between: line() }),
    "trip-unit": () => ({ action: "trip_unit", unit: menu("unit").value }),
    "return-unit": () => ({ action: "return_unit", unit: menu("unit").value }),
    offset: (size) => ({ action: "offset", on: "sensors", agent: agent(), signal: menu("signal").value, size }),
    crash: () => ({ action: run && run.agents[selected()].crashed ? "restart" : "crash", agent: agent() }),
    loss: (probability) => ({ action: "loss", ...path(), probability }),
    delay: (seconds) => ({ action: "delay", ...path(), seconds }),
    load: (size) => ({ action: "load", agent: agent(), size }),
  };
  for (const [id, action] of Object.entries(actions)) {
    const input = byId(id).querySelector("input");
    byId(id).addEventListener(input ? "submit" : "click", (event) => {
      event.preventDefault();
      act(action(input ? input.valueAsNumber : 0));
    });
  }
  byId("agent").addEventListener("change", () => (hasChosen = true));
  byId("speed").addEventListener("change", () => act({ action: "speed", factor: Number(menu("speed").value) }));
  byId("save").addEventListener("click", () => {
    report(call("save", {}).then((saved) => `Saved in ${saved.folder}. There, this repeats the run exactly:\n${saved.command}`));
  });
}

/** @param {Run} first */
function beginRun(first) {
  const linked = pairs(first.links);
  linked.forEach((pair) => menu("link").add(new Option(names(pair).join(" ↔ "), JSON.stringify(names(pair)))));
  for (const on of ["sensors", "actuators"]) {
    menu("link").add(new Option(`all ${on}`, JSON.stringify({ on })));
    menu("link").add(new Option(`the chosen agent's ${on}`, JSON.stringify({ on, one: true })));
  }
  document.querySelectorAll(".needs-run").forEach((controls) => controls.removeAttribute("disabled"));
  const toggle = (/** @type {number[]} */ pair, /** @type {boolean} */ isCut) => act({ action: isCut ? "mend" : "cut", between: names(pair) });
  return drawMap(byId("map"), network, linked, toggle, (agent) => {
    menu("agent").selectedIndex = agent;
    hasChosen = true;
  });
}

/** Follows the agent whose frequency has had the largest mean square of late. */
function findSwinging() {
  const recent = samples.slice(-KEPT_TICKS / 3);
  const swings = network.agents.map((_, agent) => recent.reduce((sum, sample) => sum + sample.frequency[0][agent] ** 2, 0));
  const most = swings.indexOf(Math.max(...swings));
  if (swings[most] > LEAD * swings[swinging]) swinging = most;
}

/** @param {number | null} bound */
function showCharts(bound) {
  const over = (/** @type {(sample: Sample) => number} */ read) => samples.map((sample) => [sample.tick * network.dt, read(sample)]);
  const both = (/** @type {(sample: Sample, which: number) => number} */ read) => [
    { points: over((sample) => read(sample, 0)), colour: RUN, width: 2 },
    { points: over((sample) => read(sample, 1)), colour: TWIN, width: 1, dashed: true },
  ];
  const signal = (/** @type {string} */ id, /** @type {string} */ title, /** @type {"frequency" | "tie_flow"} */ key, /** @type {number} */ scale) => {
    const curve = (/** @type {number} */ agent) => over((sample) => scale * sample[key][0][agent]);
    const others = network.agents.map((_, agent) => ({ points: curve(agent), colour: OTHERS, width: 1 }));
    const shown = hasChosen ? selected() : swinging;
    if (shown !== swinging) others.push({ points: curve(swinging), colour: SWINGING, width: 1.5 });
    const remark = shown === swinging ? ", which swings most" : `; ${names([swinging])} (orange) swings most`;
    say(`${id}-title`, `${title} of ${names([shown])}${remark}`);
    draw(canvas(id), "time (s)", [...others, ...both((sample, which) => scale * sample[key][which][shown])]);
  };
  signal("frequency", network.frequencies ? "Frequency deviation (mHz)" : "First state", "frequency", network.frequencies ? 1e3 : 1);
  const withoutTies = network.voltages ? "Voltage deviation (V)" : "Last state";
  signal("tie-flow", network.microgrids ? `Tie flow (${network.power_unit})` : withoutTies, "tie_flow", 1);
  draw(canvas("cost"), "time (s)", both((sample, which) => sample.cost[which]));
  draw(canvas("risk"), "time (s)", [...both((sample, which) => sample.risk[which]), { points: bound === null ? [] : over(() => bound), colour: BOUND, width: 1 }]);

  const last = samples[samples.length - 1];
  say("cost-title", `Running cost${last ? `: ${figure(last.cost[0])} (twin ${figure(last.cost[1])})` : ""}`);
  say("risk-title", `Running risk${last ? `: ${figure(last.risk[0])}` : ""}${bound === null ? "" : ` (bound ${figure(bound)})`}`);
  const earlier = samples[Math.max(0, samples.length - 11)];
  const rate = (/** @type {"sent" | "bytes"} */ key) => figure(last === earlier ? null : (last[key] - earlier[key]) / (last.tick - earlier.tick) / network.dt);
  say("traffic", `${rate("sent")} messages/s, ${rate("bytes")} bytes/s`);
}

/** @param {Run} now */
function showAgent(now) {
  const { crashed, row } = now.agents[selected()];
  const heard = now.links.filter((link) => link.to === selected());
  const { signals } = network.agents[selected()];
  if (Array.from(menu("signal").options, (option) => option.value).join() !== signals.join()) {
    menu("signal").replaceChildren(...signals.map((signal) => new Option(signal)));
  }
  say("crash", crashed ? "Restart" : "Crash");
  fillTable("heard", heard.map((link) => [network.agents[link.from].name, figure(link.age), String(link.sent), String(link.dropped)]));
  fillTable("row", network.agents[selected()].columns.map((state, column) => [state, ...row.map((input) => figure(input[column]))]));
}

/** @param {State} state */
function show(state) {
  if (state.learning.length > 0) {
    byId("learning-figure").hidden = false;
    draw(canvas("learning"), "rollouts", [{ points: state.learning, colour: RUN, width: 2 }]);
  }
  document.querySelectorAll("figure:not(#learning-figure)").forEach((chart) => chart.toggleAttribute("hidden", !state.run));
  if (!network.risk) byId("risk").parentElement?.toggleAttribute("hidden", true);
  if (!state.run) return say("status", state.notice || "Learning a gain, without a model…");
  const wasReset = run !== null && run.resets !== state.run.resets;
  run = state.run;
  samples = wasReset ? [] : [...samples, ...run.history].slice(-KEPT_TICKS);
  showMap = showMap || beginRun(run);
  showMap(run.links, run.agents.map((agent) => agent.crashed), run.open_lines, selected());
  byId("tripped").textContent = run.tripped_units.length > 0 ? `Off the grid: ${run.tripped_units.join(", ")}` : "";
  findSwinging();
  showCharts(state.bound);
  showAgent(run);
  const faults = run.faults.length > 0 ? `Faults: ${run.faults.join("; ")}.` : "No fault.";
  say("status", [state.notice, run.unstable && "The run has gone unstable.", run.paused ? "Paused." : "Running.", faults].filter(Boolean).join(" "));
  byId("status").classList.toggle("faulty", run.unstable || run.faults.length > 0);
  say("clock", `${(run.tick * network.dt).toFixed(1)} s`);
  say("pause", run.paused ? "Resume" : "Pause");
}

/** @param {import("./map.js").Network} described */
function begin(described) {
  network = described;
  document.title = `${network.name} · tieline watch`;
  say("title", network.name);
  network.agents.forEach((agent) => menu("agent").add(new Option(agent.name)));
  network.lines.forEach((line) => menu("line").add(new Option(names(line).join(" – "))));
  byId("lines").hidden = network.lines.length === 0;
  network.units.forEach((unit) => menu("unit").add(new Option(unit)));
  byId("units").hidden = network.units.length === 0;
  const loadLabel = network.microgrids ? `Load (${network.power_unit}) ` : "Disturbance ";
  byId("load").querySelector("label")?.firstChild?.replaceWith(loadLabel);
  byId("load").querySelector("input")?.setAttribute("value", String(Number(network.usual_step.toPrecision(3))));
  connectControls();
}

async function poll() {
  try {
    if (!network) begin(await call("network"));
    show(await call(`state?since=${samples.length > 0 ? samples[samples.length - 1].tick + 1 : 0}`));
  } catch (error) {
    say("status", `No answer from tieline: ${error instanceof Error ? error.message : error}`);
  }
  setTimeout(poll, POLL_MS);
}

poll();
