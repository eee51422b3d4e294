// Keeps the screen in step with the controls. It shows a result only beside the settings that gave it.
const DESIGN = [960, 540];
const stage = new Stage();
const playhead = new Playhead(DATA.offered.clock, (step) => stage.show(step));
const controls = new Controls(DATA.offered, playhead, want);
let wanted = null; // the settings of the controls
let shown = null; // the last that gave a result
let pinned = null;
let isAsking = false;

async function post(path, settings = {}) {
  const response = await fetch(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(settings) });
  const answer = await response.json();
  return response.ok ? answer : { state: "failed", heading: "The server refused this", cause: answer.cause };
}

function want(settings) {
  wanted = settings;
  controls.show(settings);
  cover("Running the co-simulation", "Starting", 0);
  if (!isAsking) ask();
}

// One request at a time, so that they cannot overtake each other. An answer to older settings is dropped.
async function ask() {
  isAsking = true;
  for (let asked = null; wanted !== null; ) {
    const settings = wanted;
    const answer = await post(settings === asked ? "/result" : "/run", settings).catch(() => ({
      state: "failed", heading: "The server does not answer", cause: "Start testbed live again, and then reload this page.",
    }));
    asked = settings;
    if (settings !== wanted) continue;
    if (answer.state === "running") {
      cover("Running the co-simulation", answer.activity, answer.share);
      continue;
    }
    if (answer.state === "done") reveal(settings, answer.view);
    else cover(answer.heading ?? "The run was cancelled", answer.cause ?? "");
    break;
  }
  isAsking = false;
}

// In place of the result: a run's progress if there is a `share` of it, and otherwise why there is none.
function cover(heading, text, share = null) {
  const status = byId("status");
  byId("stage").classList.add("covered");
  Object.assign(status, { hidden: false, className: share === null ? "bad" : "" });
  [status.querySelector("h2").textContent, status.querySelector("p").textContent] = [heading, text];
  Object.assign(status.querySelector("progress"), { hidden: share === null, value: share ?? 0 });
  const isFirst = shown === null || shown === wanted;
  byId("back").textContent = share !== null ? "Cancel" : isFirst ? "Run again" : "Back to the last result";
  byId("back").onclick = () => (!isFirst ? want(shown) : share === null ? want({ ...wanted }) : post("/cancel").catch(() => {}));
  byId("pin").disabled = pinned === null;
  byId("warnings").hidden = true;
}

function reveal(settings, view) {
  const isFirst = shown === null;
  shown = settings;
  byId("stage").classList.remove("covered");
  [byId("status").hidden, byId("pin").disabled] = [true, false];
  const count = view.warnings.length;
  Object.assign(byId("warnings"), { hidden: !count, textContent: `${count} warning${count > 1 ? "s" : ""}` });
  draw(view);
  if (isFirst) playhead.set(view.worstStep);
}

function draw(view = stage.view) {
  byId("pin").setAttribute("aria-pressed", pinned !== null);
  byId("pin").textContent = pinned ? "Unpin" : "Pin";
  if (view) stage.draw(view, pinned && { ...pinned, differences: controls.differences(pinned.settings) });
}

function tell(heading, ...paragraphs) {
  const dialog = document.querySelector("dialog");
  dialog.querySelector("h2").textContent = heading;
  dialog.querySelector("div").replaceChildren(...paragraphs.map((content) => html("p", {}, content)));
  dialog.querySelector("button").onclick = () => dialog.close();
  dialog.showModal();
}

function fit() {
  const zoom = Math.min(innerWidth / DESIGN[0], innerHeight / DESIGN[1]);
  Object.assign(byId("screen").style, { zoom, width: `${innerWidth / zoom}px`, height: `${innerHeight / zoom}px` });
  draw();
}

byId("pin").onclick = () => {
  pinned = pinned ? null : { ...stage.keep(), settings: shown };
  draw();
};
byId("warnings").onclick = () => tell("Before you quote this run", ...stage.view.warnings);
byId("save").onclick = async () => {
  const saved = await post("/save", wanted).catch(() => ({ cause: "The server does not answer." }));
  if (saved.command) tell("Saved as a scenario", "This command repeats the run, and writes its report:", html("code", {}, saved.command));
  else tell("Nothing was saved", saved.cause);
};
addEventListener("resize", fit);
fit();
want(DATA.offered.initial);
