// The page's data, as testbed/charts/encoding.py wrote it.
const DATA = JSON.parse(document.getElementById("data").textContent);
let POOL = DATA.pool;
const decoded = new Map();

// For a page whose charts are replaced while it is open.
function usePool(pool) {
  POOL = pool;
  decoded.clear();
}

function array(index) {
  if (!decoded.has(index)) {
    const [decimals, ...items] = POOL[index];
    let sum = 0;
    const read = (item) => (decimals === null ? item : (sum += item) / 10 ** decimals);
    decoded.set(index, items.map((item) => (item === null ? NaN : read(item))));
  }
  return decoded.get(index);
}

function fixed(value, digits) {
  return Number.isFinite(value) ? value.toFixed(digits).replace(/^-(?=[0.]*$)/, "") : "unknown";
}

function brief(value) {
  return Number.isFinite(value) ? String(Number(value.toPrecision(6))) : "unknown";
}

function dayOf(timeline, step) {
  return timeline.starts.findIndex((start) => start > step) - 1;
}

function timeLabel(timeline, step) {
  return (timeline.dates.length > 1 ? timeline.day_names[dayOf(timeline, step)] + " " : "") + timeline.clock[step];
}

// The steps of a date, or all of them.
function windowOf(timeline, date) {
  const day = timeline.dates.indexOf(date);
  return day < 0 ? [0, timeline.clock.length] : timeline.starts.slice(day, day + 2);
}
