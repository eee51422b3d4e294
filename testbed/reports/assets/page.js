// Puts each plate into its figure. It is drawn once its fold is open, and again when the width or the chosen day changes.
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
    this.charts.dataset.count = view.charts.length;
    const width = Math.floor(parseFloat(getComputedStyle(this.charts).gridTemplateColumns));
    const charts = view.charts.map((chart) => POOL[chart]);
    const height = this.height?.(charts.length);
    this.drawn = charts.map((chart) => (chart.type === "plot" ? drawPlot(chart, width, this.date, height) : { node: drawRows(chart, width) }));
    this.charts.replaceChildren(...this.drawn.map(({ node }) => node));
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

// The map and the charts beside it share the height that the first screen has left, and the charts mark the map's step.
const beside = document.querySelector(".beside");
if (beside) {
  const [map, charts] = [...beside.children].map((figure) => widgets[figure.id]);
  const isStacked = () => getComputedStyle(beside).display !== "grid";
  const room = () => Math.min(Math.max(innerHeight - beside.getBoundingClientRect().top - scrollY, 420), 800);
  map.height = () => (isStacked() ? 560 : room() - 100);
  charts.height = (count) => (isStacked() ? 170 : Math.floor((room() - 52) / count));
  map.onStep = (step) => charts.drawn?.forEach(({ mark }) => mark(step + 0.5));
}

const undrawn = new Set();

function drawOpened() {
  for (const name of undrawn) {
    if (document.getElementById(name).closest("details:not([open])")) continue;
    undrawn.delete(name);
    widgets[name].draw(chosenDate);
  }
  if (beside) widgets.map.onStep(widgets.map.step);
}

function drawAll(date = chosenDate) {
  days.menu.value = chosenDate = date;
  for (const name of Object.keys(widgets)) undrawn.add(name);
  drawOpened();
}

// Opens the folds around what an address such as #bill names, and a section's own.
function reveal(hash) {
  const target = document.getElementById(hash.slice(1));
  if (!target) return;
  const folds = [...document.querySelectorAll("details")].filter((fold) => fold.contains(target) || (fold.parentNode === target && fold.matches(".fold")));
  for (const fold of folds) fold.open = true;
  drawOpened();
  target.scrollIntoView();
}

document.addEventListener("toggle", drawOpened, true);
addEventListener("hashchange", () => reveal(location.hash));
for (const link of document.querySelectorAll("nav a")) link.onclick = () => reveal(link.hash);

let closedOnScreen = [];
addEventListener("beforeprint", () => {
  closedOnScreen = [...document.querySelectorAll("details:not([open])")];
  for (const fold of closedOnScreen) fold.open = true;
  drawOpened();
});
addEventListener("afterprint", () => closedOnScreen.forEach((fold) => (fold.open = false)));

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
reveal(location.hash);
new ResizeObserver(() => {
  if (main.clientWidth !== drawnWidth) requestAnimationFrame(() => drawAll());
  drawnWidth = main.clientWidth;
}).observe(main);
