// One run on the screen: its verdict, the feeder at the playhead, three charts and what is going on.
const PINNED = { color: "#7a3e9d", width: 1.8, dash: "dashed" };
const PANELS = [["export", "charging", "heating"], ["loading", "voltage"], ["nodal", "prices", "charging", "heating"]];

// The playhead, which outlasts the runs.
class Playhead {
  constructor(clock, onMove) {
    Object.assign(this, { clock, onMove, step: 0 });
    this.player = player("Time", 250, (step) => this.move(step));
    byId("player").append(...this.player.nodes);
    this.set(0);
  }

  label(step) {
    return this.clock[step];
  }

  set(step) {
    this.player.set(0, this.clock.length - 1, step);
    this.move(step);
  }

  move(step) {
    this.step = step;
    byId("time").textContent = this.label(step);
    this.onMove(step);
  }
}

class Stage {
  constructor() {
    Object.assign(this, { view: null, chosen: {}, marks: [], step: 0 });
  }

  // `pinned` is what `keep` gave for another run, with its `differences` in words, or null.
  draw(view, pinned) {
    Object.assign(this, { view, pinned });
    usePool([...view.pool]);
    byId("verdict").replaceChildren(...view.cards.map((card, place) => this.card(card, place)));
    Object.assign(byId("pinned"), { hidden: !pinned, textContent: pinned ? `Pinned: ${pinned.differences}` : "" });
    const map = POOL[view.charts.map];
    byId("map-key").replaceChildren(feederKey(map));
    this.picture = new FeederPicture(map);
    byId("picture").replaceChildren();
    this.picture.draw(byId("picture").clientWidth, byId("picture").clientHeight);
    byId("picture").append(this.picture.node);
    this.drawPlots();
    this.show(this.step);
  }

  // What is needed of the run on the screen to compare a later one with it.
  keep() {
    const reality = (index) => POOL[index].lines.map((line) => POOL[line]).filter((line) => line.label === "Reality");
    const names = ["export", "loading", "voltage", "charging", "heating"].filter((name) => name in this.view.charts);
    const curves = names.map((name) => [name, reality(this.view.charts[name]).map((line) => array(line.y))]);
    return { cards: this.view.cards, curves: Object.fromEntries(curves) };
  }

  card({ question, answer, detail, tone }, place) {
    const before = this.pinned?.cards[place];
    return html(
      "div", { class: `card ${tone}`, title: detail }, html("h3", {}, question), html("p", { class: "answer" }, answer),
      before ? html("p", { class: "pinned" }, `Pinned: ${before.answer}`) : null,
    );
  }

  drawPlots() {
    const panels = PANELS.map(() => html("div", { class: "panel" }));
    byId("plots").replaceChildren(...panels);
    this.marks = PANELS.map((all, k) => {
      const names = all.filter((name) => name in this.view.charts);
      const name = [this.chosen[k], this.view.limit, ...names].find((each) => names.includes(each));
      const menu = html("select", { "aria-label": "Chart" }, names.map((each) => option(each, POOL[this.view.charts[each]].title)));
      menu.value = name;
      menu.onchange = () => {
        this.chosen[k] = menu.value;
        this.draw(this.view, this.pinned);
      };
      const plot = drawPlot(this.withPinned(name), panels[k].clientWidth, "", panels[k].clientHeight);
      panels[k].append(menu, plot.node);
      return plot.mark;
    });
  }

  withPinned(name) {
    const chart = POOL[this.view.charts[name]];
    const add = (item) => POOL.push(item) - 1;
    const { shape } = POOL[chart.lines.at(-1)];
    const lines = (this.pinned?.curves[name] ?? []).map((values) => {
      const y = add([null, ...values.map((value) => (Number.isFinite(value) ? value : null))]);
      return add({ label: "Pinned", style: add(PINNED), shape, start: 0, y, x: null, band: null });
    });
    return { ...chart, lines: [...chart.lines, ...lines] };
  }

  show(step) {
    this.step = step;
    if (!this.view) return;
    this.picture.show("actual", step);
    for (const mark of this.marks) mark(step + 0.5);
    const now = (item) => item.start <= step && step < item.end;
    const [episode, ...others] = this.view.episodes.filter(now);
    const more = others.length ? ` ${others.length} more ${others.length > 1 ? "limits are" : "limit is"} broken too.` : "";
    const events = this.view.events.filter(now).map((event) => ` ${event.label}.`).join("");
    const words = this.view.violated[step]
      ? [episode?.what ?? "A limit is broken.", episode ? ` ${episode.cause} ${episode.response}${more}` : ""]
      : ["All limits hold in this step.", ` ${this.view.facts[step]}${events}`];
    byId("story").replaceChildren(html("strong", {}, words[0]), words[1]);
    Object.assign(byId("story"), { className: this.view.violated[step] ? "bad" : "good", title: words.join("") });
  }
}
