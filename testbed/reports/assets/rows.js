// Amounts by name. Each name stands above its own strip, so that it can wrap at any width.
function drawRows(chart, width) {
  const marks = chart.marks.map((each) => ({
    label: each.label,
    color: POOL[each.style].color,
    values: array(each.values),
    band: each.band && each.band.map(array),
    samples: each.samples.map(array),
  }));
  const text = (mark, row) => fixed(mark.values[row], chart.digits);
  const room = 10 + LETTER_PX * Math.max(...marks.flatMap((mark) => mark.values.map((_, row) => text(mark, row).length)));
  const values = marks.flatMap((mark) => [...mark.values, ...(mark.band ?? []).flat(), ...mark.samples.flat()]);
  const range = extent(chart.zero ? [0, ...values] : values, chart.leastSpan);
  const x = scale(range, 6, width - room);
  const xTicks = ticks(range, Math.max(Math.floor((width - room) / 64), 3), false);
  const lane = marks.some((mark) => mark.samples.length) ? 30 : 16;
  const height = lane * marks.length;
  const strips = chart.names.flatMap((name, row) => [
    html("div", { class: "name" }, name),
    canvas(
      width, height,
      svg("rect", { width: width - room + 4, height, fill: "#f7f8fa" }),
      xTicks.map(([at]) => segment(x(at), 0, x(at), height, { stroke: at === 0 ? "#6b7178" : GRID })),
      marks.flatMap((mark, k) => [
        ...markShapes(mark, row, x, lane * (k + 0.5), lane),
        svg("text", { x: width - 1, y: lane * (k + 0.5) + 4, "text-anchor": "end" }, text(mark, row)),
      ]),
    ),
  ]);
  const key = (mark) => (mark.band ? diamond(11, 6, mark) : svg("rect", { width: 22, height: 12, fill: mark.color }));
  return html(
    "div", { class: "chart" }, html("h4", {}, chart.title), strips,
    canvas(width, 20, xTicks.map(([at, label]) => tickLabel(label, x(at), 15, width))),
    html("div", { class: "axis" }, chart.unit),
    legend(marks.map((mark) => [mark.label, canvas(22, 12, key(mark))])),
  );
}

function diamond(x, y, mark) {
  return svg("path", { d: `M${x - 5.5},${y}l5.5,-5.5l5.5,5.5l-5.5,5.5Z`, fill: mark.color, stroke: mark.samples.length ? INK : "none" });
}

function markShapes(mark, row, x, y, lane) {
  const value = mark.values[row];
  if (!Number.isFinite(value)) return [];
  if (!mark.band) {
    return [svg("rect", { x: Math.min(x(0), x(value)), y: y - 6, width: Math.abs(x(value) - x(0)), height: 12, fill: mark.color })];
  }
  const [low, high] = mark.band.map((side) => side[row]);
  const spread = (k) => ((k * 0.618034 + 0.5) % 1) - 0.5;
  const dots = (mark.samples[row] ?? []).map((sample, k) =>
    svg("circle", { cx: x(sample), cy: y + 0.75 * lane * spread(k), r: 3, fill: mark.color, opacity: 0.4 }));
  const bar = { stroke: mark.samples.length ? INK : mark.color, "stroke-width": 2.5 };
  return [...dots, ...(Number.isFinite(high - low) ? [segment(x(low), y, x(high), y, bar)] : []), diamond(x(value), y, mark)];
}
