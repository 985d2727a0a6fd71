// Draws the profile that page.py embeds as JSON. A user's text only ever becomes a text node.
// Whatever stands for a source line has a data-key, "SOURCE-LINE", and all with the chosen key are marked.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const view = { key: "", region: null, stage: "ir", graph: null };

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== "") node.setAttribute(name, value);
  }
  for (const child of children.flat()) node.append(child);
  return node;
}
const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const count = (n) => n.toLocaleString("en");
const share = (n) => `${((100 * n) / Math.max(1, data.stats.instructions)).toFixed(1)}%`;
const duration = (s) => (s >= 1 ? `${s.toFixed(2)} s` : `${(1000 * s).toFixed(s < 0.01 ? 2 : 0)} ms`);
const lineOf = (key) => key.split("-")[1] ?? "";
const shorten = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
const term = (name, value) => [html("dt", {}, name), html("dd", {}, value)];

function drawFigures() {
  const { instructions, regions, dialect } = data.stats;
  const tiers = Object.fromEntries(Object.entries(data.tiers).map(([tier, n]) => [tier, share(n)]));
  const figures = { instructions: count(instructions), ...tiers, regions, dialect };
  byId("figures").append(...Object.entries(figures).map((pair) => html("div", {}, term(...pair))));
  byId("ending").textContent = data.ending;
  byId("ending").hidden = !data.ending;
}

function drawTimeline() {
  const { activities, slots, width, totals, marks, threadedAt } = data.timeline;
  const end = slots.length * width;
  const columns = slots.flatMap((slot, x) => {
    let y = 1;
    const whole = slot.reduce((a, b) => a + b);
    return slot.flatMap((part, n) => {
      if (!part) return [];
      y -= part / whole;
      return svg("rect", { class: activities[n], x, y, width: 1, height: part / whole });
    });
  });
  const flag = (time, label, title, onclick) => {
    const button = html("button", { title }, label);
    button.style.left = `${Math.min(100, (100 * time) / end)}%`;
    return Object.assign(button, { onclick, disabled: !onclick });
  };
  const buttons = marks.map((time, n) => {
    const { number, title, code } = data.regions[n];
    return flag(time, number, `Region ${number}: ${title}`, code && (() => showRegion(n)));
  });
  if (threadedAt !== null) buttons.unshift(flag(threadedAt, "threaded", "The threaded interpreter takes over", null));
  byId("timeline").append(
    svg("svg", { viewBox: `0 0 ${slots.length} 1`, preserveAspectRatio: "none", "aria-hidden": true }, columns),
    html("div", { class: "axis hint" }, [0, end / 2, end].map((t) => html("span", {}, t ? duration(t) : "0"))),
    ...buttons,
  );
  byId("legend").append(...activities.map((name) => html("li", { class: name }, `${name} ${duration(totals[name])}`)));
}

// Returns the key of the busiest line.
function drawSource() {
  const lines = data.sources.flatMap((source) => source.lines);
  const most = (column) => lines.reduce((top, line) => Math.max(top, line[column] ?? 0), 1);
  const busiest = most(2);
  const cell = (kind, text) => html("span", { class: kind }, text);
  const rows = [html("div", { class: "row heading" }, cell("runs", "runs"), cell("line", "line"))];
  let hottest = "";
  for (const source of data.sources) {
    if (data.sources.length > 1) rows.push(html("h3", {}, source.name));
    source.lines.forEach(([text, runs, instructions, native], n) => {
      const [number, spelt] = source.numbers[n];
      const key = runs === undefined ? "" : `${source.number}-${number}`;
      const title = runs ? `${count(instructions)} instructions, ${share(instructions)}${native ? ", compiled" : ""}` : "";
      const row = html(
        "div",
        { class: `row ${native ? "native" : runs ? "" : "idle"}`, "data-key": key, title },
        cell("runs", key ? count(runs) : ""), cell("line", spelt), cell("text", ` ${text}`),
      );
      if (runs) row.style.setProperty("--share", Math.sqrt(instructions / busiest));
      if (instructions === busiest) hottest ||= key;
      rows.push(row);
    });
  }
  byId("source").style.setProperty("--runs", `${Math.max(4, count(most(1)).length) + 3}ch`);
  byId("source").append(html("div", { class: "rows" }, rows));
  return hottest;
}

// The operation, then names and registers, then numbers.
const TOKEN = /(^\s+[a-z][\w.]*|(?<== )[a-z]\w*|^define)|([%@][\w.$]+)|((?<![\w.])\$?-?\d[\w.]*)/g;

function highlighted(text) {
  if (/^\S+:$/.test(text)) return [html("span", { class: "label" }, text)];
  const kinds = [null, "word", "value", "number"];
  return text.split(TOKEN).flatMap((piece, n) => {
    if (!piece) return [];
    return kinds[n % 4] ? html("span", { class: kinds[n % 4] }, piece) : piece;
  });
}

function showRegion(number, stage = view.stage) {
  Object.assign(view, { region: number, stage });
  const { facts, code } = data.regions[number];
  byId("region").value = number;
  byId("facts").replaceChildren(...facts.flatMap((pair) => term(...pair)));
  for (const button of byId("stages").children) button.setAttribute("aria-pressed", button.value === stage);
  const rows = code[stage].map(([text, key]) =>
    html("div", { class: "row", "data-key": key }, html("span", { class: "line" }, lineOf(key)),
      html("span", {}, " ", highlighted(text))));
  byId("code").replaceChildren(html("div", { class: "rows" }, rows));
  mark();
}

const BOX = { width: 216, row: 16, gap: 20, lane: 9, columns: 30 };

// Blocks stand in one column, in the order of the source. Jumps go round the side, each in a free lane.
function showGraph(number) {
  view.graph = byId("function").value = number;
  let bottom = 12;
  const boxes = new Map(data.graphs[number].blocks.map((block, index) => {
    const box = { ...block, index, top: bottom, height: (block.rows.length + 1) * BOX.row + 10 };
    bottom += box.height + BOX.gap;
    return [block.name, box];
  }));
  const edges = [...boxes.values()]
    .flatMap((from) => from.next.filter((name) => boxes.has(name)).map((name) => [from, boxes.get(name)]))
    .sort(([a, b], [c, d]) => Math.abs(a.index - b.index) - Math.abs(c.index - d.index));
  const lanes = { back: [], forward: [] };
  const arrows = edges.map(([from, to]) => drawEdge(from, to, lanes));
  const [left, right] = [lanes.back, lanes.forward].map((side) => 18 + BOX.lane * side.length);
  const width = left + BOX.width + right;
  byId("graph").replaceChildren(
    svg("svg", { width, height: bottom, viewBox: `${-left} 0 ${width} ${bottom}` }, arrows, [...boxes.values()].map(drawBlock)));
  mark();
}

function drawEdge(from, to, lanes) {
  if (to.index === from.index + 1) {
    const x = BOX.width / 2;
    return svg("g", { class: "edge" },
      svg("path", { d: `M${x} ${from.top + from.height}V${to.top - 5}` }),
      svg("polygon", { points: `${x},${to.top} ${x - 4},${to.top - 7} ${x + 4},${to.top - 7}` }));
  }
  const direction = to.index <= from.index ? "back" : "forward";
  const [y1, y2] = [from.top + from.height - 12, to.top + 12];
  const span = { low: Math.min(y1, y2), high: Math.max(y1, y2), to };
  const isFree = (lane) => lane.every((other) => other.to === to || other.high < span.low || other.low > span.high);
  let lane = lanes[direction].findIndex(isFree);
  if (lane < 0) lane = lanes[direction].push([]) - 1;
  lanes[direction][lane].push(span);
  const [side, out] = direction === "back" ? [0, -1] : [BOX.width, 1];
  const x = side + out * (18 + BOX.lane * lane);
  const [dx, dy] = [6 * out, 6 * Math.sign(y2 - y1)];
  return svg("g", { class: `edge ${direction}` },
    svg("path", { d: `M${side} ${y1}H${x - dx}q${dx} 0 ${dx} ${dy}V${y2 - dy}q0 ${dy} ${-dx} ${dy}H${side + dx}` }),
    svg("polygon", { points: `${side},${y2} ${side + 7 * out},${y2 - 4} ${side + 7 * out},${y2 + 4}` }));
}

function drawBlock({ name, label, runs, native, rows, top, height }) {
  const times = `${count(runs)}×`;
  return svg("g", { class: native && runs ? "native" : runs ? "" : "idle", transform: `translate(0 ${top})` },
    svg("rect", { class: "box", width: BOX.width, height, rx: 6 }),
    svg("text", { class: "label", x: 8, y: 16 }, shorten(`${name} ${label}`, BOX.columns - 1 - times.length)),
    svg("text", { class: "count", x: BOX.width - 8, y: 16 }, times),
    rows.map(([key, text], n) => svg("g", { "data-key": key, transform: `translate(0 ${(n + 1) * BOX.row + 5})` },
      svg("rect", { class: "strip", x: 3, width: BOX.width - 6, height: BOX.row, rx: 3 }),
      svg("text", { x: 8, y: 12 }, shorten(text, BOX.columns)))));
}

function drawTable(title, headings, items, cells) {
  if (!items.length) return;
  const row = (tag, texts) => texts.map((text, n) =>
    html(tag, { class: headings[n].startsWith(">") ? "figure" : "" }, tag === "th" ? text.replace(">", "") : text));
  byId("tables").append(html("section", {}, html("div", { class: "bar" }, html("h2", {}, title)),
    html("table", {}, html("tr", {}, row("th", headings)),
      items.map((item) => html("tr", { "data-key": item.key }, row("td", cells(item)))))));
}

// Marks the chosen line everywhere, and scrolls each pane that shows none of its marks.
function mark() {
  for (const node of document.querySelectorAll(".marked")) node.classList.remove("marked");
  if (!view.key) return;
  for (const pane of document.querySelectorAll(".pane")) {
    const found = [...pane.querySelectorAll(`[data-key="${view.key}"]`)];
    for (const node of found) node.classList.add("marked");
    const frame = pane.getBoundingClientRect();
    const tops = found.map((node) => node.getBoundingClientRect().top - frame.top);
    if (tops.length && !tops.some((top) => top >= 0 && top < frame.height - 20)) {
      pane.scrollTop += tops[0] - frame.height / 3;
    }
  }
  const marked = byId("code").querySelectorAll(".marked").length;
  const source = `line ${lineOf(view.key)}`;
  byId("matches").textContent = marked ? `${source}: ${count(marked)} marked` : `${source}: no code of its own`;
}

// Changes region and graph only if those on show have nothing of the line.
function choose(key) {
  view.key = key;
  const inRegion = (region) => region?.code?.ir.some((row) => row[1] === key);
  const inGraph = (graph) => graph?.blocks.some((block) => block.rows.some((row) => row[0] === key));
  const [region, graph] = [data.regions.findLastIndex(inRegion), data.graphs.findIndex(inGraph)];
  if (region >= 0 && !inRegion(data.regions[view.region])) showRegion(region);
  if (graph >= 0 && !inGraph(data.graphs[view.graph])) showGraph(graph);
  mark();
}

function connectControls() {
  data.regions.forEach(({ number, title, code }, n) => {
    if (code) byId("region").append(html("option", { value: n }, `Region ${number}: ${title}`));
  });
  data.graphs.forEach(({ name }, n) => byId("function").append(html("option", { value: n }, name)));
  byId("stages").append(...Object.entries(data.stages).map(([value, name]) => html("button", { value }, name)));
  byId("region").onchange = (event) => showRegion(Number(event.target.value));
  byId("function").onchange = (event) => showGraph(Number(event.target.value));
  byId("stages").onclick = (event) => event.target.value && showRegion(view.region, event.target.value);
  document.onclick = (event) => {
    const target = event.target.closest("[data-key]");
    if (target) choose(target.dataset.key);
    if (target?.matches("tr")) byId("source").scrollIntoView({ block: "nearest" });
  };
  byId("source").onkeydown = (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    const keys = [...byId("source").querySelectorAll("[data-key]")].map((row) => row.dataset.key);
    choose(keys[keys.indexOf(view.key) + step] ?? view.key);
  };
}

function start() {
  drawFigures();
  drawTimeline();
  const hottest = drawSource();
  const hotspot = ({ name, place, times, instructions }) => [name, place, count(times), share(instructions)];
  drawTable("Loops", ["in", "place", ">turns", ">share"], data.loops, hotspot);
  drawTable("Functions", ["name", "place", ">calls", ">share"], data.functions, hotspot);
  drawTable("Side exits", ["place", ">times", "why"], data.exits, (e) => [e.place, count(e.times), e.reason]);
  connectControls();
  if (data.graphs.length) showGraph(0);
  const last = data.regions.findLastIndex((region) => region.code);
  if (last >= 0) {
    showRegion(last);
  } else {
    byId("region").hidden = byId("stages").parentNode.hidden = true;
    byId("code").append(html("p", {}, `${data.nothingCompiled} Try --threshold 1.`));
  }
  choose(hottest);
}

start();
