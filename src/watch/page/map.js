// The drawing of the network: tie-lines, links and agents.

import { figure } from "./chart.js";

/**
 * @typedef {{ name: string, x: number, y: number, columns: string[], signals: string[] }} Agent
 * @typedef {{ name: string, dt: number, microgrids: boolean, agents: Agent[], lines: number[][], drawn_lines: number[][], units: string[],
 *   usual_step: number, frequencies: boolean, voltages: boolean, risk: boolean, power_unit: string }} Network
 * @typedef {{ from: number, to: number, sent: number, dropped: number, age: number | null, cut: boolean, faults: string[] }} Link
 */

const WIDTH = 1000;
const MARGIN = 60;
/** With more links than this, only the faulty ones are labelled. */
const MOST_LABELS = 12;

/**
 * @param {Element} parent
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 */
function add(parent, tag, attributes = {}) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, String(value)));
  return parent.appendChild(element);
}

/**
 * A part of the drawing that the mouse or the keyboard can press.
 * @param {Element} parent
 * @param {() => void} onPress
 */
function addButton(parent, onPress) {
  const group = add(parent, "g", { role: "button", tabindex: 0 });
  add(group, "title");
  group.addEventListener("click", onPress);
  group.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    onPress();
  });
  return group;
}

/**
 * @param {Element} button
 * @param {string} classes
 * @param {string} title
 * @param {string} label
 */
function restyle(button, classes, title, label) {
  button.setAttribute("class", classes);
  button.children[0].textContent = title;
  button.children[button.children.length - 1].textContent = label;
}

/**
 * The pairs of agents with a link in either direction.
 * @param {Link[]} links
 * @returns {number[][]}
 */
export function pairs(links) {
  return [...new Set(links.map(({ from, to }) => JSON.stringify([Math.min(from, to), Math.max(from, to)])))].map((pair) => JSON.parse(pair));
}

/**
 * Draws the network, and returns the function that shows its state.
 * @param {Element} svg
 * @param {Network} network
 * @param {number[][]} linked
 * @param {(pair: number[], isCut: boolean) => void} onLink
 * @param {(agent: number) => void} onAgent
 */
export function drawMap(svg, network, linked, onLink, onAgent) {
  const [xs, ys] = [network.agents.map((agent) => agent.x), network.agents.map((agent) => agent.y)];
  let places = xs.map((x, index) => [x - Math.min(...xs), ys[index] - Math.min(...ys)]);
  if (places.length > 16 && places.every((place) => place[1] === 0)) {
    // A long chain is folded into rows.
    const across = Math.ceil(Math.sqrt(2.5 * places.length));
    places = places.map(([x]) => [Math.round(x) % across, Math.floor(Math.round(x) / across)]).map(([x, y]) => [y % 2 ? across - 1 - x : x, y]);
  }
  const [wide, tall] = [0, 1].map((axis) => Math.max(...places.map((place) => place[axis])));
  const unit = Math.min((WIDTH - 2 * MARGIN) / wide, 460 / tall, 180);
  const points = places.map(([x, y]) => [(x - wide / 2) * unit + WIDTH / 2, y * unit + MARGIN]);
  const radius = Math.min(Math.max(0.28 * unit, 6), 26);
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${tall * unit + 2 * MARGIN - 20}`);
  const drawn = new Set(network.drawn_lines.map(String));
  const bar = (/** @type {number[]} */ [a, b]) => (drawn.has(`${a},${b}`) ? `M${points[a]}L${points[b]}` : "");
  const bars = network.lines.map((line) => add(svg, "path", { class: "line", d: bar(line) }));

  const arcs = linked.map((pair) => {
    const [[ax, ay], [bx, by]] = pair.map((agent) => points[agent]);
    const aside = (/** @type {number} */ share) => [(ax + bx) / 2 + share * (by - ay), (ay + by) / 2 - share * (bx - ax)];
    const button = addButton(svg, () => onLink(pair, button.classList.contains("cut")));
    const d = `M${ax},${ay}Q${aside(0.4)} ${bx},${by}`;
    add(button, "path", { d, class: "target" });
    add(button, "path", { d });
    add(button, "text", { x: aside(0.2)[0], y: aside(0.2)[1] + (linked.length > MOST_LABELS ? 5 : -7), "font-size": 13 });
    return button;
  });
  const discs = points.map(([x, y], agent) => {
    const button = addButton(svg, () => onAgent(agent));
    add(button, "circle", { cx: x, cy: y, r: radius });
    add(button, "text", { x, y, dy: "0.35em", "font-size": Math.max(0.55 * radius, 8) });
    return button;
  });

  return (/** @type {Link[]} */ links, /** @type {boolean[]} */ crashed, /** @type {number[]} */ open, /** @type {number} */ selected) => {
    bars.forEach((bar, line) => bar.classList.toggle("open", open.includes(line)));
    linked.forEach(([a, b], index) => {
      const both = links.filter(({ from, to }) => Math.min(from, to) === a && Math.max(from, to) === b);
      const [sent, dropped] = [both.reduce((sum, link) => sum + link.sent, 0), both.reduce((sum, link) => sum + link.dropped, 0)];
      const [isCut, isImpaired] = [both.some((link) => link.cut), both.some((link) => link.faults.length > 0)];
      const traffic = dropped > 0 ? `${figure(dropped)} of ${figure(sent)} lost` : `${figure(sent)} sent`;
      const title = `${isCut ? "Mend" : "Cut"} ${network.agents[a].name} ↔ ${network.agents[b].name}: ${traffic}`;
      restyle(arcs[index], `link ${isCut ? "cut" : isImpaired ? "impaired" : ""}`, title, (isCut ? "✕ " : "") + (linked.length > MOST_LABELS ? "" : traffic));
    });
    network.agents.forEach(({ name }, agent) => {
      const classes = `agent ${crashed[agent] ? "crashed" : ""} ${agent === selected ? "selected" : ""}`;
      restyle(discs[agent], classes, `Select ${name}${crashed[agent] ? ", which has crashed" : ""}`, (crashed[agent] ? "✕ " : "") + name);
    });
  };
}
