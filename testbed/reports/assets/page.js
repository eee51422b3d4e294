// Puts each plate into its figure, and draws again when the width or the chosen day changes.
const dates = POOL.find((item) => item.dates)?.dates ?? [];
let chosenDate = "";

function dayMenu(label, ...more) {
  const menu = html("select", {}, more, dates.map((date) => html("option", {}, date)));
  menu.onchange = () => drawAll(menu.value);
  return { menu, nodes: dates.length > 1 ? [html("label", {}, `${label} `, menu)] : [] };
}

class Views {
  constructor(plate, onChoice) {
    Object.assign(this, { plate, onChoice, views: [], charts: html("div", { class: "charts" }), label: html("output") });
    let controls = [];
    if (plate.control === "slider") {
      this.player = player(plate.prompt, plate.prompt === "Round" ? 350 : 700, (index) => this.show(index));
      this.days = dayMenu("Day");
      controls = [...this.days.nodes, ...this.player.nodes, this.label];
    } else if (plate.views[0].label) {
      const menu = (this.menu = html("select", {}, plate.views.map((view) => html("option", {}, view.label))));
      menu.onchange = () => this.show(menu.selectedIndex);
      controls = [html("label", {}, `${plate.prompt} `, menu)];
    }
    this.nodes = [...(controls.length ? [html("div", { class: "controls" }, controls)] : []), this.charts];
  }

  // A slider covers one day: the chosen one, or else the first.
  draw(date) {
    const all = this.plate.views;
    const day = all.some((view) => view.choice.date === date) ? date : all[0].choice.date;
    const views = all.filter((view) => view.choice.date === day);
    if (views[0] !== this.views[0]) this.index = Math.round(this.plate.opensAt * (views.length - 1));
    Object.assign(this, { views, date });
    if (this.days) this.days.menu.value = day;
    this.player?.set(0, views.length - 1, this.index);
    if (this.menu) this.menu.selectedIndex = this.index;
    this.show(this.index);
  }

  show(index) {
    const view = this.views[(this.index = index)];
    const width = Math.floor(parseFloat(getComputedStyle(this.charts).gridTemplateColumns));
    const charts = view.charts.map((chart) => POOL[chart]);
    this.charts.replaceChildren(...charts.map((chart) => (chart.type === "plot" ? drawPlot(chart, width, this.date).node : drawRows(chart, width))));
    this.label.textContent = view.label;
    const narrowed = this.date && charts.some((chart) => chart.type === "plot" && POOL[chart.x].dates?.includes(this.date));
    this.onChoice({ ...(narrowed ? { date: this.date } : {}), ...view.choice });
  }
}

function mount(name, plate) {
  const call = html("code");
  const onChoice = (choice) => {
    const named = Object.entries(choice).map(([key, value]) => `, ${key}=${JSON.stringify(value)}`);
    call.textContent = `${DATA.variable}.figure("${name}"${named.join("")})`;
  };
  const first = POOL[plate.views[0].charts[0]];
  const Own = { map: FeederMap, wiring: WiringDiagram }[first.type];
  const widget = Own ? new Own(first, onChoice) : new Views(plate, onChoice);
  document.getElementById(name).append(...widget.nodes, html("p", { class: "call" }, "In Python: ", call));
  return widget;
}

const widgets = Object.fromEntries(Object.entries(DATA.plates).map(([name, plate]) => [name, mount(name, plate)]));
const days = dayMenu("Charts show", html("option", { value: "" }, "All days"));
document.querySelector("nav div").append(...days.nodes);

function drawAll(date = chosenDate) {
  days.menu.value = chosenDate = date;
  for (const widget of Object.values(widgets)) widget.draw(date);
}

for (const link of document.querySelectorAll("a[data-stage]")) {
  link.onclick = () => {
    const [map, step] = [widgets.map, Number(link.dataset.step)];
    map.show(link.dataset.stage, step);
    drawAll(chosenDate && dates[dayOf(map.timeline, step)]);
  };
}

const main = document.querySelector("main");
let drawnWidth = main.clientWidth;
drawAll();
new ResizeObserver(() => {
  if (main.clientWidth !== drawnWidth) requestAnimationFrame(() => drawAll());
  drawnWidth = main.clientWidth;
}).observe(main);
