// The controls. They hold no state of their own: `show` sets them, and `onChange` gets the settings that are wanted.
const byId = (id) => document.getElementById(id);
const EVENT_NAMES = { cloud: "Cloud", trip: "Trip", activation: "Reserve", unreachable: "Lost link" };

function option(value, text = value) {
  return html("option", { value }, String(text));
}

function minutes(count) {
  return count % 60 ? `${count} min` : `${count / 60} h`;
}

class Controls {
  constructor(offered, playhead, onChange) {
    Object.assign(this, { offered, playhead, onChange });
    byId("policy").append(...offered.policies.map((policy) => option(policy.name)));
    byId("realtime").append(...offered.realtime.map((name) => option(name)));
    byId("replan_every_min").append(...offered.replanMin.map((count) => option(count, minutes(count))));
    byId("policy").onchange = ({ target }) => this.change({ policy: target.value, ...this.policy(target.value).switches });
    const readers = { pricing: String, realtime: String, margins: JSON.parse, replan_every_min: Number, error_percent: Number, rating_percent: Number, seed: Number };
    for (const [name, read] of Object.entries(readers)) {
      byId(name).onchange = ({ target }) => this.change(target.checkValidity() ? { [name]: read(target.value) } : {});
    }
    for (const [name, range] of [["error_percent", offered.errorPercent], ["rating_percent", offered.ratingPercent]]) {
      const [min, max] = range ?? [0, 200];
      Object.assign(byId(name), { min, max, disabled: !range, oninput: () => this.showSliders() });
    }
    if (!offered.errorPercent) byId("error_percent").title = "This scenario has no forecast error that can be scaled.";
    Object.assign(byId("seed"), offered.mostSeed === null ? { disabled: true, title: "Nothing in this scenario is drawn at random." } : { max: offered.mostSeed });
    this.adders = Object.keys(EVENT_NAMES).map((kind) => this.adder(kind, offered.events[kind]));
    byId("events").append(...this.adders);
    byId("remove").onchange = ({ target }) =>
      this.change({ events: target.value === "all" ? [] : this.settings.events.filter((_, k) => k !== Number(target.value)) });
  }

  policy(name) {
    return this.offered.policies.find((policy) => policy.name === name);
  }

  // A menu that adds the chosen event at the playhead.
  adder(kind, labels) {
    const name = EVENT_NAMES[kind];
    const menu = html("select", { "aria-label": `Add at the playhead: ${name}` }, option("", `+ ${name}`), labels.map((label, k) => option(k, label)));
    menu.onchange = () => {
      const event = { kind, step: this.playhead.step, choice: Number(menu.value) };
      const others = this.settings.events.filter((other) => JSON.stringify(other) !== JSON.stringify(event));
      this.change({ events: [...others, event].sort((a, b) => a.step - b.step) });
    };
    return menu;
  }

  eventLabel({ kind, step, choice }) {
    return `${this.playhead.label(step)} ${EVENT_NAMES[kind]}: ${this.offered.events[kind][choice]}`;
  }

  change(changes) {
    this.onChange({ ...this.settings, ...changes });
  }

  show(settings) {
    this.settings = settings;
    const policy = this.policy(settings.policy);
    for (const [name, value] of Object.entries(settings)) if (name !== "events") byId(name).value = value;
    byId("policy").title = policy.description;
    byId("pricing").disabled = byId("margins").disabled = !policy.coordinated;
    byId("replan_every_min").disabled = !policy.replans;
    this.showSliders();
    for (const menu of this.adders) Object.assign(menu, { value: "", disabled: menu.length < 2 || settings.events.length >= this.offered.mostEvents });
    const added = settings.events.map((event, k) => option(k, this.eventLabel(event)));
    byId("remove").replaceChildren(option("", "− Event"), ...added, option("all", "All of them"));
    byId("remove").disabled = !added.length;
  }

  showSliders() {
    for (const output of document.querySelectorAll("header output")) output.textContent = `${byId(output.htmlFor.value).value} %`;
  }

  // How the pinned settings differ from the present ones.
  differences(pinned) {
    const words = {
      policy: (name) => name,
      pricing: (name) => `${name} pricing`,
      realtime: (name) => `real-time control ${name}`,
      margins: (on) => `margins ${on ? "on" : "off"}`,
      replan_every_min: (count) => `re-plan every ${minutes(count)}`,
      error_percent: (percent) => `forecast error ${percent} %`,
      seed: (seed) => `seed ${seed}`,
      rating_percent: (percent) => `line rating ${percent} %`,
      events: (events) => events.map((event) => this.eventLabel(event)).join(", ") || "no added event",
    };
    const usual = pinned.policy === this.settings.policy ? {} : this.policy(pinned.policy).switches;
    const other = { ...this.settings, ...usual }; // a policy's name says what its switches are
    const differing = Object.keys(words).filter((name) => JSON.stringify(pinned[name]) !== JSON.stringify(other[name]));
    return differing.map((name) => words[name](pinned[name])).join(", ") || "the same settings";
  }
}
