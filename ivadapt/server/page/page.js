import { Call } from "./call.js";
import { $, ask, askJson, onToken, say } from "./common.js";
import { Results } from "./results.js";

const TYPING_MS = 400;
const CHECK_MS = 10_000;
let call = null;
let isStarting = false;
let typing = null;
let uploads = Promise.resolve();
let descriptions = new Map();

// An empty value stands for the server's default.
function settings() {
  return {
    model: $("system").value,
    grammar: $("grammar").value,
    phrase_list: $("phrases").value.split("\n").map(line => line.trim()).filter(Boolean),
    reject: $("reject").value,
    carry: $("carry").checked,
    unadapted: true,
  };
}

async function loadChoices() {
  try {
    const offered = await askJson("v1/models");
    descriptions = new Map(offered.data.map(model => [model.id, model.description]));
    const fill = (select, names) =>
      select.replaceChildren(select.options[0], ...names.map(name => new Option(name)));
    fill($("system"), [...descriptions.keys()]);
    fill($("grammar"), offered.grammars);
    descriptions.set("", offered.default);
    describeSystem();
    $("grammar-field").hidden = !offered.grammars.length;
    $("carry").checked = offered.carry;
    if (!$("token-form").hidden) $("microphone").focus();
    $("token-form").hidden = true;
    say("Ready.");
  } catch (error) {
    say(error.message, true);
  }
}

function describeSystem() {
  $("system-note").textContent = descriptions.get($("system").value) ?? "";
}

function setCall(opened) {
  call = opened;
  $("microphone").ariaPressed = Boolean(call);
  $("microphone").textContent = call ? "Stop" : "Speak";
  $("level").hidden = !call;
}

// The button is never disabled, since that would take the keyboard's focus from it.
async function toggleCall() {
  if (call) return call.stop();
  if (isStarting) return;
  isStarting = true;
  say("Connecting…");
  try {
    const opened = new Call(settings, () => setCall(null));
    await opened.start();
    setCall(opened);
  } catch (error) {
    say(error.message, true);
  }
  isStarting = false;
}

// Files go one at a time, and each keeps its own words or its own error.
function addFiles(files) {
  let results = null;
  let failed = 0;
  for (const file of files) {
    const own = (results = new Results(file.name, results));
    const form = formOf(file);
    own.note("Waiting…");
    uploads = uploads.then(() => upload(form, own)).catch(error => {
      own.note(error.message, true);
      failed++;
    });
  }
  const named = files.length === 1 ? files[0].name : `${files.length} files`;
  if (!call) say(`Recognising ${named}…`);
  uploads = uploads.then(() => {
    const failures = files.length === 1 ? named : `${failed} of ${named}`;
    if (!call) say(failed ? `Could not recognise ${failures}; see below.` : `Recognised ${named}.`, failed > 0);
  });
}

function formOf(file) {
  const form = new FormData();
  for (const [name, value] of Object.entries(settings())) {
    form.set(name, typeof value === "string" ? value : JSON.stringify(value));
  }
  form.set("response_format", "verbose_json");
  form.set("file", file);
  return form;
}

// A long file may take minutes, so it is given up only if the server stops answering altogether.
async function upload(body, results) {
  const controller = new AbortController();
  const check = () =>
    ask("health", { signal: AbortSignal.timeout(CHECK_MS) }).catch(e => e.status || controller.abort());
  const checking = setInterval(check, CHECK_MS / 2);
  results.note("Recognising…");
  try {
    const options = { method: "POST", body, signal: controller.signal };
    const { segments, keys } = await askJson("v1/audio/transcriptions", options);
    segments.forEach(segment => results.append(segment));
    results.note(keys ? `It holds the keys ${keys}.` : segments.length ? "" : "No speech was found in it.");
  } finally {
    clearInterval(checking);
  }
}

onToken(loadChoices);
$("microphone").onclick = toggleCall;
$("file").onchange = ({ target }) => {
  if (target.files.length) addFiles([...target.files]);
  target.value = "";
};
$("settings").oninput = $("settings").onchange = () => {
  describeSystem();
  clearTimeout(typing);
  typing = setTimeout(() => call?.configure(), TYPING_MS);
};
$("settings").onsubmit = event => event.preventDefault();
document.ondragover = event => {
  event.preventDefault();
  document.body.classList.add("dropping");
};
document.ondragleave = () => document.body.classList.remove("dropping");
document.ondrop = event => {
  document.body.classList.remove("dropping");
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  addFiles([...event.dataTransfer.files]);
};
loadChoices();
