// What the charts are built from. Text only ever enters the page as a text node, so a name stays a name.
const GRID = "#e4e7eb";
const INK = "#1a1a1a";
const LETTER_PX = 7.8;

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat().filter((child) => child !== null));
  return node;
}

function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function canvas(width, height, ...children) {
  return svg("svg", { width, height, viewBox: `0 0 ${width} ${height}` }, ...children);
}

function stroke(style) {
  const dashes = { solid: "none", dashed: "7 4", dotted: "2 3" };
  return { fill: "none", stroke: style.color, "stroke-width": style.width, "stroke-dasharray": dashes[style.dash] };
}

function segment(x1, y1, x2, y2, attributes) {
  return svg("line", { x1, y1, x2, y2, ...attributes });
}

function swatch(style) {
  return canvas(22, 12, segment(0, 6, 22, 6, stroke(style)));
}

// From pairs of a label and its picture. Equal labels share an entry, and an empty one has none.
function legend(entries) {
  const shown = [...new Map(entries)].filter(([label]) => label);
  return html("div", { class: "key" }, shown.map(([label, picture]) => html("span", {}, picture, html("span", {}, label))));
}

function extent(values, leastSpan) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  if (low > high) [low, high] = [0, 0];
  const half = 0.55 * Math.max(high - low, leastSpan);
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

// Round values in a range, as pairs of the value and its label: at most one more than `most`.
function ticks([low, high], most, whole) {
  const least = Math.max((high - low) / most, whole ? 1 : 0);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least * 0.999999);
  const digits = Math.min(Math.max(0, -Math.floor(Math.log10(step) + 1e-9)), 20);
  const found = [];
  for (let k = Math.ceil(low / step); k * step <= high && found.length <= most; k++) found.push([k * step, fixed(k * step, digits)]);
  return found;
}

function scale([low, high], from, to) {
  return (value) => Math.round(10 * (from + ((value - low) / (high - low)) * (to - from))) / 10;
}

// A label under an axis, kept inside the picture.
function tickLabel(text, x, y, width) {
  const half = (LETTER_PX * text.length) / 2;
  return svg("text", { x: Math.min(Math.max(x, half), width - half), y, "text-anchor": "middle" }, text);
}

// A slider with a play button. It tells `show` each position that it moves to.
function player(name, milliseconds, show) {
  const input = html("input", { type: "range", step: 1, "aria-label": name });
  const button = html("button", { type: "button", class: "play" }, "Play");
  let timer = null;
  const move = (position) => show(Number((input.value = position)));
  const stop = () => {
    clearInterval(timer);
    [timer, button.textContent] = [null, "Play"];
  };
  button.onclick = () => {
    if (timer) return stop();
    if (input.value === input.max) move(input.min);
    button.textContent = "Pause";
    timer = setInterval(() => (input.value === input.max ? stop() : move(Number(input.value) + 1)), milliseconds);
  };
  input.oninput = () => {
    stop();
    show(Number(input.value));
  };
  const set = (min, max, value) => {
    stop();
    Object.assign(input, { min, max, value });
  };
  return { nodes: [button, input], set };
}
