// The feeder alone, coloured by loading and by voltage or price. testbed/charts/sheet.py has laid it out for several sizes.
const OVERLOADED_PX = 11; // the least width, so that a short line shows between its buses and under its arrow
const UNKNOWN = "#8c8c8c";

function shade(stops, share) {
  if (!Number.isFinite(share)) return UNKNOWN;
  const at = Math.min(Math.max(share, 0), 1) * (stops.length - 1);
  const k = Math.min(Math.floor(at), stops.length - 2);
  const part = (stop, n) => parseInt(stop.slice(1 + 2 * n, 3 + 2 * n), 16);
  return `rgb(${[0, 1, 2].map((n) => Math.round(part(stops[k], n) * (k + 1 - at) + part(stops[k + 1], n) * (at - k)))})`;
}

// As testbed/charts/labels.py words it.
function powerText(quantity, kw) {
  if (!Number.isFinite(kw)) return "";
  const size = `${Math.abs(kw).toFixed(Number(Math.abs(kw) < 9.95))} kW`;
  if (size === "0.0 kW") return quantity === "flow" ? "" : "0 kW";
  return { member: ["\u2212", "+"], exchange: ["Import ", "Export "], flow: ["", ""] }[quantity][Number(kw > 0)] + size;
}

// It points along x, and reaches 1 from its middle.
function arrowhead(color, attributes) {
  return svg("path", { d: "M1,0L-0.8,0.85L-0.4,0L-0.8,-0.85Z", fill: color, ...attributes });
}

function transformerSymbol([x, y, degrees, r]) {
  const circles = (fill) => [-0.55, 0.55].map((side) => svg("circle", { cx: side * r, r: 0.9 * r, fill }));
  return svg("g", { transform: `translate(${x},${y})rotate(${degrees})`, stroke: INK, "stroke-width": 1.5 }, circles("#fff"), circles("none"));
}

// What the picture's marks mean. The compact key also has the colours, for a page without colour scales.
function feederKey(chart, compact = true) {
  const bus = { fill: "#fff", stroke: INK };
  const ramp = (stops) => canvas(30, 10, stops.map((fill, k) => svg("rect", { x: 6 * k, width: 6, height: 10, fill })));
  const ifFull = (label) => (compact ? "" : label);
  const key = legend([
    [ifFull("Main grid"), canvas(14, 14, svg("circle", { cx: 7, cy: 7, r: 5, "stroke-width": 3.5, ...bus }))],
    ["Microgrid", canvas(14, 14, svg("rect", { x: 1, y: 1, width: 12, height: 12, ...bus }))],
    [ifFull("Other bus"), canvas(14, 14, svg("circle", { cx: 7, cy: 7, r: 6, ...bus }))],
    [chart.transformers.length ? "Transformer" : "", canvas(22, 14, transformerSymbol([11, 7, 0, 6.5]))],
    [chart.mostFlow === null ? "" : "Flow", canvas(14, 14, arrowhead(chart.colors.flow, { transform: "translate(7,7)scale(7)" }))],
    ["+ delivers, \u2212 draws", null],
    [compact ? "Loading" : "", ramp(chart.colors.loading)],
    [compact ? "Voltage" : "", ramp(chart.colors.voltage)],
    ["Beyond its limit", swatch({ color: chart.colors.alarm, width: 9, dash: "solid" })],
    [chart.closed.every(Boolean) ? "" : "Open", swatch({ color: INK, width: 1, dash: "dotted" })],
    [chart.branch_of.includes(-1) ? ifFull("No rating") : "", swatch({ color: INK, width: 1, dash: "solid" })],
  ]);
  key.classList.toggle("compact", compact);
  return key;
}

class FeederPicture {
  constructor(chart) {
    Object.assign(this, { chart, node: html("div", { class: "feeder" }), step: chart.step, color: "voltage", sheet: null });
    this.stage = chart.stages.find((stage) => stage.name === chart.stage);
    this.onPick = () => {}; // is told "bus" or "link", and which one the pointer is on
  }

  // The largest sheet that fits the box, or else the one that must shrink least.
  sheetFor(width, height) {
    const worth = (sheet) => {
      const factor = Math.min(width / sheet.width, height / sheet.height);
      return factor >= 0.97 ? sheet.width * sheet.height : factor;
    };
    return this.chart.sheets.reduce((best, sheet) => (worth(sheet) > worth(best) ? sheet : best));
  }

  // Fits the whole feeder into a box of CSS pixels.
  draw(width, height) {
    const sheet = this.sheetFor(width, height);
    this.drawSheet(sheet, Math.min(width / sheet.width, height / sheet.height));
  }

  drawSheet(sheet, factor) {
    const { chart } = this;
    const r = (this.sheet = sheet).radius;
    const pickable = (node, kind, index) => {
      node.onpointerenter = node.onpointerdown = () => this.onPick?.(kind, index);
      return node;
    };
    const path = (points, attributes) => svg("path", { d: `M${points.join("L")}`, fill: "none", ...attributes });
    this.links = sheet.paths.map((points, k) => path(points, { class: "link", "stroke-dasharray": chart.closed[k] ? "none" : "2 4" }));
    const squares = new Set(chart.member_bus.slice(0, chart.microgrid_count));
    this.rings = sheet.points.map(([cx, cy]) => svg("circle", { cx, cy, r: 1.6 * r, fill: chart.colors.alarm }));
    this.buses = sheet.points.map(([x, y], k) => {
      const [tag, shape] = squares.has(k) ? ["rect", { x: x - r, y: y - r, width: 2 * r, height: 2 * r }] : ["circle", { cx: x, cy: y, r }];
      return pickable(svg(tag, { class: "bus", stroke: INK, "stroke-width": k === chart.slack ? 3.5 : 1, ...shape }), "bus", k);
    });
    this.transformers = sheet.transformers.map((mark) => fill(transformerSymbol(mark), { class: "transformer" }, []));
    this.arrows = chart.mostFlow === null ? [] : sheet.arrows.map(() => arrowhead(chart.colors.flow, { class: "arrow" }));
    this.labels = sheet.labels.map(({ text = "", x = 0, y, anchor, bold, quantity = "" }) =>
      svg("text", { x, y: y + 4, "text-anchor": anchor, class: bold ? "bold" : quantity }, text));
    const picture = canvas(
      sheet.width, sheet.height,
      sheet.labels.filter((label) => label.leader).map((label) => segment(...label.leader, { stroke: UNKNOWN, "stroke-width": 0.8 })),
      this.links, this.transformers, this.arrows,
      sheet.paths.map((points, k) => pickable(path(points, { stroke: "transparent", "stroke-width": 2 * r }), "link", k)),
      this.rings, this.buses, this.labels,
    );
    fill(picture, { width: Math.floor(factor * sheet.width), height: Math.floor(factor * sheet.height), role: "img", "aria-label": "Map of the feeder" }, []);
    this.node.replaceChildren(picture);
    this.show(this.stage.name, this.step, this.color);
  }

  // One of the stage's quantities in the step that is shown, by bus, branch, link or member.
  now(name) {
    return this.stage[name].map((index) => array(index)[this.step]);
  }

  // By bus. One without a member has none.
  busPrices() {
    const prices = [];
    if (!this.stage.price) return prices;
    prices[this.chart.slack] = array(this.stage.connectionPrice)[this.step];
    this.now("price").forEach((price, m) => (prices[this.chart.member_bus[m]] = price));
    return prices;
  }

  show(stageName, step, color = "voltage") {
    Object.assign(this, { stage: this.chart.stages.find((stage) => stage.name === stageName), step, color });
    if (!this.sheet) return;
    this.showLinks();
    this.showBuses();
    this.showPowers();
  }

  // An arrow's size follows testbed/charts/sheet.py.
  showPowers() {
    const { chart, sheet } = this;
    const flow = this.stage.flow ? this.now("flow") : [];
    this.arrows.forEach((arrow, k) => {
      const [[x, y, degrees, size], share] = [sheet.arrows[k], Math.abs(flow[k]) / chart.mostFlow];
      const shown = share >= chart.leastFlow;
      arrow.setAttribute("visibility", shown ? "visible" : "hidden");
      if (shown) arrow.setAttribute("transform", `translate(${x},${y})rotate(${degrees + (flow[k] < 0 ? 180 : 0)})scale(${size * (0.4 + 0.6 * Math.sqrt(share))})`);
    });
    const powers = { member: this.now("power"), flow, exchange: [array(this.stage.export)[this.step]] };
    sheet.labels.forEach(({ text = "", quantity, rows = [0] }, k) => {
      if (quantity) this.labels[k].textContent = text + powerText(quantity, rows.reduce((sum, row) => sum + powers[quantity][row], 0));
    });
  }

  showLinks() {
    const { chart, sheet: { radius } } = this;
    const [loading, overloaded] = [this.now("loading"), this.now("overloaded")];
    this.links.forEach((link, k) => {
      const [percent, over] = [loading[chart.branch_of[k]], overloaded[chart.branch_of[k]]];
      const rated = chart.branch_of[k] >= 0 && chart.closed[k];
      const color = over ? chart.colors.alarm : rated ? shade(chart.colors.loading, percent / 100) : INK;
      fill(link, { stroke: color, "stroke-width": over ? Math.max(1.3 * radius, OVERLOADED_PX) : rated ? radius * (0.3 + 0.005 * (percent || 0)) : 1 }, []);
    });
    this.transformers.forEach((symbol, k) => symbol.setAttribute("stroke", overloaded[chart.branch_of[chart.transformers[k]]] ? chart.colors.alarm : INK));
  }

  showBuses() {
    const { chart, color } = this;
    const byPrice = color === "price";
    const [low, high] = byPrice ? chart.priceRange : chart.band;
    const values = byPrice ? this.busPrices().map((price) => price - array(this.stage.connectionPrice)[this.step]) : this.now("voltage");
    const outside = this.now("outside");
    this.buses.forEach((bus, k) => {
      bus.setAttribute("fill", values[k] === undefined ? chart.colors.noPrice : shade(chart.colors[color], (values[k] - low) / (high - low)));
      this.rings[k].setAttribute("visibility", outside[k] ? "visible" : "hidden");
    });
  }
}
