"use strict";
// Names come from users' files, so they only ever reach the page as textContent.

const CHART = { widest: 520, height: 320, left: 50, right: 14, top: 16, bottom: 42 };

function draw(parent, tag, attributes, text) {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

function extent(values) {
  return [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
}

function linearAxis(values, title, { padding = 0.1, smallestStep = 0 } = {}) {
  let [low, high] = extent(values);
  const room = (high - low) * padding + (high === low ? Math.abs(high) * 0.05 || 1 : 0);
  [low, high] = [low - room, high + room];
  const rough = (high - low) / 6, power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(smallestStep, power * [1, 2, 5, 10].find((factor) => factor * power >= rough));
  const ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) ticks.push(n * step);
  return { title, ticks, share: (value) => (value - low) / (high - low) };
}

function logAxis(values, title) {
  const [slowest, fastest] = extent(values), low = slowest / 1.6, high = fastest * 1.6;
  const ticks = [];
  for (let power = Math.floor(Math.log10(low)); power <= Math.log10(high); power++) {
    for (const factor of high / low > 1000 ? [1] : [1, 2, 5]) ticks.push(factor * 10 ** power);
  }
  const share = (value) => Math.log(value / low) / Math.log(high / low);
  return { title, ticks: ticks.filter((tick) => tick >= low && tick <= high), share };
}

// A narrow chart is drawn narrow, since scaling it down would shrink its text.
function widthOf(svg) {
  return Math.min(CHART.widest, svg.clientWidth || CHART.widest);
}

// Draws the grid, and returns the function from values to places.
function plot(svg, across, up) {
  const { height, left, right, top, bottom } = CHART, width = widthOf(svg), floor = height - bottom;
  const x = (value) => left + across.share(value) * (width - left - right);
  const y = (value) => floor - up.share(value) * (floor - top);
  const short = (value) => +value.toPrecision(8);
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  for (const tick of across.ticks) {
    draw(svg, "line", { class: "grid", x1: x(tick), x2: x(tick), y1: top, y2: floor });
    draw(svg, "text", { x: x(tick), y: floor + 17, "text-anchor": "middle" }, short(tick));
  }
  for (const tick of up.ticks) {
    draw(svg, "line", { class: "grid", x1: left, x2: width - right, y1: y(tick), y2: y(tick) });
    draw(svg, "text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, short(tick));
  }
  draw(svg, "text", { x: (left + width - right) / 2, y: height - 4, "text-anchor": "middle" }, across.title);
  draw(svg, "text", { x: left - 8, y: top - 8, "text-anchor": "end" }, up.title);
  return ([a, b]) => [x(a), y(b)];
}

function drawTrade(svg, table, name) {
  const rows = table.rows.filter((row) => row.totals.speed > 0 && Number.isFinite(row.totals[name]));
  const points = rows.map((row) => [row.totals.speed, row.totals[name]]);
  const speeds = logAxis(points.map((point) => point[0]), "frames a second");
  const place = plot(svg, speeds, linearAxis(points.map((point) => point[1]), table.units[name]));
  if (table.better[name]) { // join the chains that no other beats on both counts
    const sign = table.better[name] === "higher" ? 1 : -1;
    const front = points.filter((p) => !points.some((q) => q[0] > p[0] && sign * q[1] > sign * p[1]));
    draw(svg, "polyline", { class: "front", points: front.sort((p, q) => p[0] - q[0]).map(place).join(" ") });
  }
  const taken = points.map(place).map(([x, y]) => ({ from: x - 6, to: x + 6, y }));
  rows.forEach((row, number) => {
    const [x, y] = place(points[number]);
    const dot = draw(svg, "circle", { cx: x, cy: y, r: 6, fill: row.colour });
    draw(dot, "title", {}, `${row.name}: ${row.labels[name]} at ${row.labels.speed}`);
    const half = Math.floor(widthOf(svg) / 33);
    const text = row.name.length > 2 * half + 1 ? `${row.name.slice(0, half)}…${row.name.slice(-half)}` : row.name;
    const length = 7.4 * text.length;
    const starts = [x + 10, x - 10 - length, x - length / 2];
    const spots = [0, -16, 16].flatMap((rise) => starts.map((from) => ({ from, to: from + length, y: y + rise })));
    const clear = (spot) => !taken.some((o) => o.from < spot.to && spot.from < o.to && Math.abs(o.y - spot.y) < 12);
    const spot = spots.find((each) => each.from > CHART.left && each.to < widthOf(svg) && clear(each));
    if (!spot) return;
    taken.push(spot);
    const anchor = spot.to > x ? { x: spot.from } : { x: spot.to, "text-anchor": "end" };
    draw(svg, "text", { class: "label", ...anchor, y: spot.y + 4, style: `fill: ${row.colour}` }, text);
  });
}

function drawCurves(svg, table, name) {
  const finite = (row) => (row.curves[name] ?? []).filter((point) => point[1] !== null);
  const rows = table.rows.filter((row) => finite(row).length), points = rows.flatMap(finite);
  const frames = linearAxis(points.map((point) => point[0]), "frame", { padding: 0, smallestStep: 1 });
  const place = plot(svg, frames, linearAxis(points.map((point) => point[1]), table.units[name]));
  const legend = svg.nextElementSibling;
  legend.replaceChildren();
  for (const row of rows) {
    const places = finite(row).map(place), [[cx, cy]] = places;
    const mark = places.length > 1
      ? draw(svg, "polyline", { class: "curve", stroke: row.colour, points: places.join(" ") })
      : draw(svg, "circle", { cx, cy, r: 4, fill: row.colour });
    draw(mark, "title", {}, row.name);
    draw(legend, "span", { style: `--colour: ${row.colour}` }, row.name);
  }
}

function setUpChart(section, table, has, render) {
  const names = table.columns.filter((name) => table.rows.some((row) => has(row, name)));
  const select = section.querySelector("select");
  section.hidden = !names.length;
  if (section.hidden) return;
  select.append(...names.map((name) => new Option(name, name)));
  select.onchange = () => render(section.querySelector("svg"), table, select.value);
  select.onchange();
  new ResizeObserver(() => section.clientWidth && requestAnimationFrame(select.onchange)).observe(section);
}
