// Curves over time or over a number.
function timeTicks(timeline, [first, end], width) {
  const most = Math.max(Math.floor(width / 56), 2);
  const days = timeline.dates.map((_, day) => day).filter((day) => timeline.starts[day] >= first && timeline.starts[day] < end);
  if (days.length > 1) {
    const every = Math.ceil(days.length / most);
    return days.filter((_, k) => k % every === 0).map((day) => [timeline.starts[day], timeline.day_names[day]]);
  }
  const hours = most >= 8 ? 3 : 6;
  const steps = timeline.clock.slice(first, end).map((time, k) => [first + k, time.slice(0, 5)]);
  return steps.filter(([, time]) => time.endsWith(":00") && Number(time.slice(0, 2)) % hours === 0);
}

// A line's points within the window, as [x, y, low, high, end]. A step, or a block of steps, holds until `end`.
function pointsOf(line, window, blocks, steps) {
  const [xs, band] = [line.x === null ? null : array(line.x), (line.band ?? []).map(array)];
  const points = array(line.y).map((y, k) => {
    const x = (blocks ?? xs)?.[k] ?? line.start + k;
    return [x, y, band[0]?.[k], band[1]?.[k], blocks ? (blocks[k + 1] ?? steps) : x + 1];
  });
  return window ? points.filter(([x]) => x >= window[0] && x < window[1] + (line.shape !== "steps")) : points;
}

// Stretches of points that have all their values from index `from` to `to`.
function unbroken(points, from, to) {
  const stretches = [[]];
  for (const point of points) {
    if (point.slice(from, to + 1).every(Number.isFinite)) stretches.at(-1).push(point);
    else stretches.push([]);
  }
  return stretches.filter((stretch) => stretch.length);
}

function curve(line, points, x, y) {
  const style = POOL[line.style];
  const bands = unbroken(points, 2, 3).map((stretch) => {
    const side = (k) => stretch.flatMap((p) => (line.shape === "steps" ? [p[0], p[4]] : [p[0]]).map((at) => [x(at), y(p[k])]));
    const corners = [...side(2), ...side(3).reverse()];
    const edge = corners.length === 2 ? { stroke: style.color, "stroke-width": 8 } : {};
    return svg("path", { d: `M${corners.join("L")}Z`, fill: style.color, opacity: 0.13, ...edge });
  });
  const stretches = unbroken(points, 1, 1);
  const corners = (p) => (line.shape === "steps" ? `${x(p[0])},${y(p[1])}H${x(p[4])}` : `${x(p[0])},${y(p[1])}`);
  const d = stretches.map((stretch) => "M" + stretch.map(corners).join("L")).join("");
  const marked = stretches.filter((stretch) => line.shape === "points" || (line.shape === "line" && stretch.length === 1));
  const dots = marked.flat().map((p) => svg("circle", { cx: x(p[0]), cy: y(p[1]), r: 1.5 + style.width, fill: style.color }));
  // Many days in one picture need finer strokes.
  const thinned = { ...style, width: points.length > 400 ? Math.min(style.width, Math.max(0.6 * style.width, 1.2)) : style.width };
  return [...bands, svg("path", { d, "stroke-linejoin": "round", ...stroke(thinned) }), ...dots];
}

// Each area's parts above and below zero, as points [x, base, top] on those of the areas before it.
function stacked(areas, window) {
  const bases = [[], []];
  return areas.flatMap((area) => area.parts.map((part, side) => ({
    color: area.color,
    points: array(part).slice(...window).map((value, k) => {
      const base = bases[side][k] ?? 0;
      return [window[0] + k, base, (bases[side][k] = base + (value || 0))];
    }),
  })));
}

function layer({ color, points }, x, y) {
  const side = (k) => points.flatMap((point) => [[x(point[0]), y(point[k])], [x(point[0] + 1), y(point[k])]]);
  return svg("path", { class: "area", d: `M${[...side(1), ...side(2).reverse()].join("L")}Z`, fill: color });
}

function patch(color) {
  return swatch({ color, width: 10, dash: "solid" });
}

function drawPlot(chart, width, date, height = 230) {
  const axis = POOL[chart.x];
  const window = axis.clock ? (chart.window ?? windowOf(axis, date)) : null;
  const lines = chart.lines.map((index) => POOL[index]);
  const levels = chart.levels.map((index) => POOL[index]);
  const lift = chart.log ? Math.log10 : (value) => value;
  const points = lines.map((line) => pointsOf(line, window, POOL[chart.blocks], axis.clock?.length));
  const lifted = points.map((own) => own.map((p) => [p[0], lift(p[1]), lift(p[2]), lift(p[3]), p[4]]));
  const values = [...lifted.flat().flatMap((point) => point.slice(1, 4)), ...[...chart.include, ...levels.map((level) => level.value)].map(lift)];
  const layers = stacked(chart.areas, window).filter(({ points }) => points.some(([, base, top]) => base !== top));
  const yRange = extent([...values, ...layers.flatMap(({ points }) => points.map(([, , top]) => top))], chart.log ? 2 : chart.leastSpan);
  let yTicks = ticks(yRange, Math.floor(height / 30), chart.log || (chart.digits === 0 && !chart.anySize));
  if (chart.log) yTicks = yTicks.map(([power]) => [power, Math.abs(power) > 5 ? `1e${power}` : brief(10 ** power)]);
  const left = 10 + LETTER_PX * Math.max(4, ...yTicks.map(([, label]) => label.length));
  const [right, top, bottom] = [width - 6, 26, height - 22];
  const places = points.flat().map(([at]) => at);
  const xRange = window ?? extent(places, axis.integer || places.every((at) => at === places[0]) ? 2 : 1e-12);
  const xTicks = window ? timeTicks(axis, window, right - left) : ticks(xRange, Math.floor((right - left) / 56), axis.integer);
  const [x, y] = [scale(xRange, left, right), scale(yRange, bottom, top)];
  const spans = chart.spans.map((s) => [Math.max(s.start, xRange[0]), Math.min(s.end, xRange[1]), s.color]).filter(([from, to]) => from < to);
  const picture = canvas(
    width, height,
    svg("text", { x: 0, y: 13 }, chart.unit),
    spans.map(([from, to, color]) => svg("rect", { x: x(from), y: top, width: x(to) - x(from), height: bottom - top, fill: color })),
    yTicks.flatMap(([at, label]) => [
      segment(left, y(at), right, y(at), { stroke: at === 0 && !chart.log ? "#aab0b7" : GRID }),
      svg("text", { x: left - 6, y: y(at) + 4, "text-anchor": "end" }, label),
    ]),
    xTicks.flatMap(([at, label]) => [segment(x(at), top, x(at), bottom + 4, { stroke: GRID }), tickLabel(label, x(at), bottom + 17, width)]),
    segment(left, bottom, right, bottom, { stroke: "#aab0b7" }),
    layers.map((each) => layer(each, x, y)),
    layers.length ? segment(left, y(0), right, y(0), { stroke: "#fff" }) : null,
    svg("g", { class: layers.length ? "over-areas" : "" }, lines.flatMap((line, k) => curve(line, lifted[k], x, y))),
    levels.map((level) => segment(left, y(lift(level.value)), right, y(lift(level.value)), stroke(level.style))),
  );
  fill(picture, { role: "img", "aria-label": inUnit(chart.title, chart) }, []);
  const cursor = svg("line", { y1: top, y2: bottom, stroke: "#6b7178", "stroke-width": 1.5, visibility: "hidden" });
  const mark = (at) => fill(cursor, { x1: x(at), x2: x(at), visibility: "visible" }, []);
  picture.append(chart.cursor === null ? cursor : mark(chart.cursor));
  const oneOfMany = window && axis.dates.length > 1 && window[1] - window[0] < axis.clock.length;
  const node = html(
    "div", { class: "chart" }, html("h4", {}, chart.title), picture,
    html("div", { class: "axis" }, axis.title + (oneOfMany ? `, ${axis.day_names[dayOf(axis, window[0])]}` : "")),
    legend([...chart.areas.map((area) => [area.label, patch(area.color)]),
      ...lines.map((line) => [line.label, swatch(POOL[line.style])]), ...levels.map((level) => [level.label, swatch(level.style)]),
      ...chart.spans.map((span) => [span.label, patch(span.color)])]),
  );
  const place = (pixel) => xRange[0] + ((pixel - left) / (right - left)) * (xRange[1] - xRange[0]);
  addReadout(node, picture, (pixel) => readout(chart, lines, points, place(pixel)));
  return { node, mark };
}

function inUnit(text, chart) {
  return chart.unit ? `${text}, in ${chart.unit}` : text;
}

function readout(chart, lines, points, at) {
  const axis = POOL[chart.x];
  const places = points.flat().map(([x]) => x).filter((x) => !axis.clock || x < axis.clock.length);
  if (!places.length) return [];
  const aim = lines.some((line) => line.shape === "steps") ? at - 0.5 : at;
  const block = chart.blocks === null ? null : (points[0].findLast(([x]) => x <= at) ?? points[0][0]);
  const nearest = block?.[0] ?? places.reduce((best, x) => (Math.abs(x - aim) < Math.abs(best - aim) ? x : best));
  const text = (value) => (chart.log || chart.anySize ? brief(value) : fixed(value, chart.digits));
  const rows = lines.flatMap((line, k) => {
    const [, value, low, high] = points[k].find(([x]) => x === nearest) ?? [];
    const interval = Number.isFinite(low) ? ` (${text(low)} to ${text(high)})` : "";
    const words = `${line.label && line.label + ": "}${text(value)}${interval}`;
    return value === undefined ? [] : [html("div", {}, swatch(POOL[line.style]), words)];
  });
  const areas = chart.areas.map((area) => {
    const [above, below] = area.parts.map((part) => array(part)[nearest]);
    return html("div", {}, patch(area.color), `${area.label}: ${above && below ? `${text(above)} and ${text(below)}` : text(above + below)}`);
  });
  const when = axis.clock ? timeLabel(axis, nearest) : brief(nearest);
  return [html("strong", {}, inUnit(block ? `Mean of ${block[4] - nearest} steps from ${when}` : when, chart)), ...areas, ...rows];
}

// The values under the pointer, on the side of the chart that it is not on.
function addReadout(node, picture, content) {
  const tip = html("div", { class: "tip" });
  picture.onpointermove = picture.onpointerdown = (event) => {
    const box = picture.getBoundingClientRect();
    tip.replaceChildren(...content(((event.clientX - box.left) * picture.viewBox.baseVal.width) / box.width)); // a page may be zoomed
    Object.assign(tip.style, event.clientX - box.left < box.width / 2 ? { left: "", right: 0 } : { left: 0, right: "" });
    node.append(tip);
  };
  picture.onpointerleave = (event) => event.pointerType === "touch" || tip.remove();
  picture.onpointercancel = () => tip.remove();
}
