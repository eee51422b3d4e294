// The feeder, coloured by loading and by voltage or price, with its stage switch and time slider.
const UNKNOWN = "#8c8c8c";

function shade(stops, share) {
  if (!Number.isFinite(share)) return UNKNOWN;
  const at = Math.min(Math.max(share, 0), 1) * (stops.length - 1);
  const k = Math.min(Math.floor(at), stops.length - 2);
  const part = (stop, n) => parseInt(stop.slice(1 + 2 * n, 3 + 2 * n), 16);
  return `rgb(${[0, 1, 2].map((n) => Math.round(part(stops[k], n) * (k + 1 - at) + part(stops[k + 1], n) * (at - k)))})`;
}

function colorScale(title, stops, labels) {
  const bar = html("div", { class: "bar" });
  bar.style.background = `linear-gradient(to right, ${stops})`;
  return html("div", { class: "scale" }, title, bar, html("div", { class: "ends" }, labels.map((label) => html("span", {}, label))));
}

class FeederMap {
  constructor(chart, onChoice) {
    Object.assign(this, { chart, onChoice, timeline: POOL[chart.timeline], step: chart.step, zoom: 0, picked: null, color: "voltage" });
    this.stage = chart.stages.find((stage) => stage.name === chart.stage);
    this.buttons = chart.stages.map((stage) => {
      const button = html("button", { type: "button" }, stage.label);
      button.onclick = () => this.show(stage.name, this.step);
      return button;
    });
    this.player = player("Time", 140, (step) => this.show(this.stage.name, step));
    [this.time, this.sheet, this.facts, this.strip] = [html("output"), html("div", { class: "sheet" }), html("div"), html("div")];
    this.detail = html("p", { class: "picked" });
    this.zooms = [["Zoom in", 1], ["Zoom out", -1]].map(([label, by]) => {
      const button = html("button", { type: "button" }, label);
      button.onclick = () => this.zoomBy(by);
      return button;
    });
    this.colorButtons = !chart.priceRange ? [] : [["Voltage", "voltage"], ["Price", "price"]].map(([label, color]) => {
      const button = html("button", { type: "button", value: color }, label);
      button.onclick = () => this.show(this.stage.name, this.step, color);
      return button;
    });
    const colorSwitch = chart.priceRange ? [html("div", { class: "switch", role: "group", "aria-label": "Colour of the buses" }, this.colorButtons)] : [];
    this.busScale = html("div");
    const bus = { fill: "#fff", stroke: INK };
    const key = legend([
      ["Main grid", canvas(14, 14, svg("circle", { cx: 7, cy: 7, r: 5, "stroke-width": 3.5, ...bus }))],
      ["Microgrid", canvas(14, 14, svg("rect", { x: 1, y: 1, width: 12, height: 12, ...bus }))],
      ["Other bus", canvas(14, 14, svg("circle", { cx: 7, cy: 7, r: 6, ...bus }))],
      ["Beyond its limit", swatch({ color: chart.colors.alarm, width: 9, dash: "solid" })],
      [chart.closed.every(Boolean) ? "" : "Open", swatch({ color: INK, width: 1, dash: "dotted" })],
      [chart.branch_of.includes(-1) ? "No rating" : "", swatch({ color: INK, width: 1, dash: "solid" })],
    ]);
    this.zoomBar = html("div", { class: "switch" }, this.zooms);
    const side = html(
      "div", { class: "side" }, this.facts, this.strip,
      colorScale("Loading of a line, %", chart.colors.loading, ["0", "50", "100"]),
      this.busScale,
      key, this.detail, this.zoomBar,
    );
    this.nodes = [
      html("div", { class: "controls" }, html("div", { class: "switch", role: "group", "aria-label": "Stage" }, this.buttons), colorSwitch, this.player.nodes, this.time),
      html("div", { class: "map" }, this.sheet, side),
    ];
  }

  draw(date) {
    this.date = date;
    const [first, end] = windowOf(this.timeline, date);
    if (this.step < first || this.step >= end) this.step = Math.min(first + this.step - this.timeline.starts[dayOf(this.timeline, this.step)], end - 1);
    this.player.set(first, end - 1, this.step);
    this.drawSheet();
    const plot = drawPlot(POOL[this.chart.strip], this.strip.clientWidth, date, 140);
    this.strip.replaceChildren(plot.node);
    this.mark = plot.mark;
    this.show(this.stage.name, this.step);
  }

  zoomBy(levels) {
    const { sheet } = this;
    const middle = [(sheet.scrollLeft + sheet.clientWidth / 2) / sheet.scrollWidth, (sheet.scrollTop + sheet.clientHeight / 2) / sheet.scrollHeight];
    this.zoom += levels;
    this.draw(this.date);
    sheet.scrollTo(middle[0] * sheet.scrollWidth - sheet.clientWidth / 2, middle[1] * sheet.scrollHeight - sheet.clientHeight / 2);
  }

  drawSheet() {
    const { chart } = this;
    const room = this.sheet.offsetWidth - 2;
    const fitting = Number(room > 600);
    const levels = chart.sheets.slice(fitting).findIndex((sheet) => sheet.complete);
    const most = levels < 0 ? chart.sheets.length - 1 - fitting : levels;
    this.zoom = Math.min(this.zoom, most);
    [this.zooms[0].disabled, this.zooms[1].disabled] = [this.zoom === most, this.zoom === 0];
    this.zoomBar.style.display = most ? "" : "none";
    const sheet = chart.sheets[fitting + this.zoom];
    const r = (this.radius = sheet.radius);
    const pickable = (node, kind, index) => {
      node.onpointerenter = node.onpointerdown = () => this.describe((this.picked = [kind, index]));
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
    const picture = canvas(
      sheet.width, sheet.height, this.links,
      sheet.paths.map((points, k) => pickable(path(points, { stroke: "transparent", "stroke-width": 2 * r }), "link", k)),
      this.rings, this.buses,
      sheet.labels.map((label) => svg("text", { x: label.x, y: label.y + 4, "text-anchor": label.anchor, class: label.bold ? "bold" : "" }, label.text)),
    );
    const factor = this.zoom ? 1 : Math.min(room / sheet.width, 1.15);
    fill(picture, { width: Math.floor(factor * sheet.width), height: Math.floor(factor * sheet.height), role: "img", "aria-label": "Map of the feeder" }, []);
    this.sheet.replaceChildren(picture);
  }

  now(name) {
    return this.stage[name].map((index) => array(index)[this.step]);
  }

  show(stageName, step, color = this.color) {
    const { chart } = this;
    this.color = color;
    this.colorButtons.forEach((button) => button.setAttribute("aria-pressed", button.value === color));
    [this.stage, this.step] = [chart.stages.find((stage) => stage.name === stageName), step];
    chart.stages.forEach((stage, k) => this.buttons[k].setAttribute("aria-pressed", stage === this.stage));
    this.time.textContent = `${timeLabel(this.timeline, step)} local time`;
    this.mark(step + 0.5);
    const [loading, voltage, overloaded, outside] = ["loading", "voltage", "overloaded", "outside"].map((name) => this.now(name));
    this.links.forEach((link, k) => {
      const [percent, over] = [loading[chart.branch_of[k]], overloaded[chart.branch_of[k]]];
      const rated = chart.branch_of[k] >= 0 && chart.closed[k];
      const color = over ? chart.colors.alarm : rated ? shade(chart.colors.loading, percent / 100) : INK;
      fill(link, { stroke: color, "stroke-width": over ? 1.3 * this.radius : rated ? this.radius * (0.3 + 0.005 * (percent || 0)) : 1 }, []);
    });
    const byPrice = color === "price";
    const [low, high] = byPrice ? chart.priceRange : chart.band;
    const values = byPrice ? this.busPrices().map((price) => price - array(this.stage.connectionPrice)[step]) : voltage;
    const title = byPrice ? "Price above the main grid's bus, EUR/kWh" : "Voltage of a bus, pu";
    this.busScale.replaceChildren(colorScale(title, chart.colors[color], [low, (low + high) / 2, high].map(brief)));
    this.buses.forEach((bus, k) => {
      bus.setAttribute("fill", values[k] === undefined ? chart.colors.noPrice : shade(chart.colors[color], (values[k] - low) / (high - low)));
      this.rings[k].setAttribute("visibility", outside[k] ? "visible" : "hidden");
    });
    this.tell(loading, voltage, overloaded.filter(Boolean).length, outside.filter(Boolean).length);
    this.describe(this.picked);
    const date = this.timeline.dates.length > 1 ? { date: this.timeline.dates[dayOf(this.timeline, step)] } : {};
    this.onChoice({ stage: stageName, ...date, time: this.timeline.clock[step], ...(byPrice ? { color } : {}) });
  }

  // By bus. One without a member has none.
  busPrices() {
    const prices = [];
    if (!this.stage.price) return prices;
    prices[this.chart.slack] = array(this.stage.connectionPrice)[this.step];
    this.now("price").forEach((price, m) => (prices[this.chart.member_bus[m]] = price));
    return prices;
  }

  tell(loading, voltage, overloaded, outside) {
    const [exported, highest] = [array(this.stage.export)[this.step], Math.max(...loading)];
    const count = (number, noun, words) => number && `${number} ${noun}${number > 1 ? "es" : ""} ${words}`;
    const broken = [count(overloaded, "branch", "overloaded"), count(outside, "bus", "outside the voltage band")].filter(Boolean);
    const solved = Number.isFinite(exported);
    const facts = !solved ? {} : {
      "Most loaded": `${fixed(highest, 1)} %, ${this.chart.branches[loading.indexOf(highest)]}`,
      Voltages: `${fixed(Math.min(...voltage), 3)} to ${fixed(Math.max(...voltage), 3)} pu`,
      [exported < 0 ? "Import" : "Export"]: `${fixed(Math.abs(exported), 1)} kW`,
      Tap: fixed(array(this.stage.tap)[this.step], 0),
    };
    if (this.stage.price) facts.Prices = `${[Math.min, Math.max].map((end) => fixed(end(...this.now("price")), 3)).join(" to ")} EUR/kWh`;
    const state = !solved ? "The power flow has no solution" : broken.join(", ") || "All limits hold";
    this.facts.replaceChildren(
      html("p", { class: `state ${solved && !broken.length ? "good" : "bad"}` }, state),
      html("dl", {}, Object.entries(facts).flatMap(([name, value]) => [html("dt", {}, name), html("dd", {}, value)])),
    );
  }

  describe(picked) {
    const { chart } = this;
    const [kind, k] = picked ?? [];
    let text = "Point at a bus or a line, or tap it, to read its values.";
    if (kind === "bus") {
      const members = this.now("power").flatMap((kw, m) =>
        (chart.member_bus[m] === k ? [`${chart.members[m]} ${kw < 0 ? "draws" : "delivers"} ${fixed(Math.abs(kw), 1)} kW`] : []));
      const price = this.busPrices()[k];
      const priced = price === undefined ? "" : `, ${fixed(price, 4)} EUR/kWh`;
      text = [`Bus ${chart.buses[k]}: ${fixed(this.now("voltage")[k], 4)} pu${priced}`, ...members].join("\n");
    } else if (kind === "link") {
      const [branch, [from, to]] = [chart.branch_of[k], chart.ends[k].map((bus) => chart.buses[bus])];
      const what = branch < 0 ? "A link without a rating" : `${chart.branches[branch]}: ${fixed(this.now("loading")[branch], 1)} % loaded`;
      text = `${what}\nFrom bus ${from} to ${to}${chart.closed[k] ? "" : ", open"}`;
    }
    this.detail.textContent = text;
  }
}
