// The picture of the feeder with its stage switch, time slider, scales and readout.
const PANEL_WIDTH = 600; // narrower sheets have fewer labels, so they are used only where no other fits
const LAPTOP_WIDTH = 720;
const LEAST_SCALE = 0.85; // a sheet may shrink this far, to keep its labels in a low window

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
    [this.time, this.sheet, this.facts] = [html("output"), html("div", { class: "sheet" }), html("div", { class: "facts" })];
    this.height = () => 640; // the most for the picture
    this.onStep = () => {};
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
    this.picture = new FeederPicture(chart);
    this.picture.onPick = (...picked) => this.describe((this.picked = picked));
    this.sheet.append(this.picture.node);
    this.zoomBar = html("div", { class: "switch" }, this.zooms);
    const side = html(
      "div", { class: "side" }, this.facts,
      colorScale("Loading of a line, %", chart.colors.loading, ["0", "50", "100"]),
      this.busScale,
      feederKey(chart, false), this.detail, this.zoomBar,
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
    const room = this.sheet.offsetWidth - 2;
    const height = this.height();
    const fitting = this.picture.sheetFor(room > PANEL_WIDTH ? Math.max(room, LAPTOP_WIDTH) : room, height / LEAST_SCALE);
    const larger = fitting.complete ? [] : this.chart.sheets.filter((sheet) => sheet.width > Math.max(fitting.width, PANEL_WIDTH));
    const most = larger.findIndex((sheet) => sheet.complete) + 1 || larger.length;
    this.zoom = Math.min(this.zoom, most);
    [this.zooms[0].disabled, this.zooms[1].disabled] = [this.zoom === most, this.zoom === 0];
    this.zoomBar.style.display = most ? "" : "none";
    if (this.zoom) this.picture.drawSheet(larger[this.zoom - 1], 1);
    else this.picture.drawSheet(fitting, Math.min(room / fitting.width, Math.max(height / fitting.height, LEAST_SCALE), 1.4));
  }

  show(stageName, step, color = this.color) {
    const { chart } = this;
    this.color = color;
    this.colorButtons.forEach((button) => button.setAttribute("aria-pressed", button.value === color));
    [this.stage, this.step] = [chart.stages.find((stage) => stage.name === stageName), step];
    chart.stages.forEach((stage, k) => this.buttons[k].setAttribute("aria-pressed", stage === this.stage));
    this.time.textContent = `${timeLabel(this.timeline, step)} local time`;
    this.onStep(step);
    this.picture.show(stageName, step, color);
    const [loading, voltage, overloaded, outside] = ["loading", "voltage", "overloaded", "outside"].map((name) => this.picture.now(name));
    const byPrice = color === "price";
    const [low, high] = byPrice ? chart.priceRange : chart.band;
    const title = byPrice ? "Price above the main grid's bus, EUR/kWh" : "Voltage of a bus, pu";
    this.busScale.replaceChildren(colorScale(title, chart.colors[color], [low, (low + high) / 2, high].map(brief)));
    this.tell(loading, voltage, overloaded.filter(Boolean).length, outside.filter(Boolean).length);
    this.describe(this.picked);
    const date = this.timeline.dates.length > 1 ? { date: this.timeline.dates[dayOf(this.timeline, step)] } : {};
    this.onChoice({ stage: stageName, ...date, time: this.timeline.clock[step], ...(byPrice ? { color } : {}) });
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
    if (this.stage.price) facts.Prices = `${[Math.min, Math.max].map((end) => fixed(end(...this.picture.now("price")), 3)).join(" to ")} EUR/kWh`;
    const state = !solved ? "The power flow has no solution" : broken.join(", ") || "All limits hold";
    this.facts.replaceChildren(
      html("p", { class: `state ${solved && !broken.length ? "good" : "bad"}` }, state),
      html("dl", {}, Object.entries(facts).map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value)))),
    );
  }

  describe(picked) {
    const { chart } = this;
    const [kind, k] = picked ?? [];
    let text = "Point at a bus or a line, or tap it, to read its values.";
    if (kind === "bus") {
      const members = this.picture.now("power").flatMap((kw, m) =>
        (chart.member_bus[m] === k ? [`${chart.members[m]} ${kw < 0 ? "draws" : "delivers"} ${fixed(Math.abs(kw), 1)} kW`] : []));
      const price = this.picture.busPrices()[k];
      const priced = price === undefined ? "" : `, ${fixed(price, 4)} EUR/kWh`;
      text = [`Bus ${chart.buses[k]}: ${fixed(this.picture.now("voltage")[k], 4)} pu${priced}`, ...members].join("\n");
    } else if (kind === "link") {
      const [branch, [from, to]] = [chart.branch_of[k], chart.ends[k].map((bus) => chart.buses[bus])];
      const what = branch < 0 ? "A link without a rating" : `${chart.branches[branch]}: ${fixed(this.picture.now("loading")[branch], 1)} % loaded`;
      const kw = this.stage.flow ? this.picture.now("flow")[k] : NaN;
      const way = Math.abs(kw) > 0 ? `${fixed(Math.abs(kw), 1)} kW from bus ${kw < 0 ? `${to} to ${from}` : `${from} to ${to}`}` : `Between bus ${from} and ${to}`;
      text = `${what}\n${way}${chart.closed[k] || Math.abs(kw) > 0 ? "" : ", open"}`;
    }
    this.detail.textContent = text;
  }
}
