// Whatever comes from the server or the user reaches the page through textContent, never as markup.
const $ = id => document.getElementById(id);
const MAX_ROWS = 200;
let call = null;

function say(text, isError = false) {
  $("status").textContent = text;
  $("status").classList.toggle("error", isError);
}

function settings() {
  return {
    model: $("system").value,
    grammar: $("grammar").value,
    phrase_list: $("phrases").value.split("\n").map(line => line.trim()).filter(Boolean),
    reject: $("reject").checked,
    carry: $("carry").checked,
    unadapted: true,
  };
}

async function ask(path, options = {}) {
  const headers = $("token").value ? { Authorization: `Bearer ${$("token").value}` } : {};
  const response = await fetch(path, { ...options, headers });
  if (response.status === 401) {
    $("token-field").hidden = false;
    throw new Error("Enter the server's token.");
  }
  const body = await response.json();
  if (!response.ok) throw new Error(body.error.message);
  return body;
}

async function loadChoices() {
  try {
    const offered = await ask("v1/models");
    const fill = (select, names) =>
      select.replaceChildren(select.options[0], ...names.map(name => new Option(name)));
    fill($("system"), offered.data.map(model => model.id));
    fill($("grammar"), offered.grammars);
    $("grammar-field").hidden = !offered.grammars.length;
    $("reject").checked = offered.reject;
    $("carry").checked = offered.carry;
    say("Ready.");
  } catch (error) {
    say(error.message, true);
  }
}

// Marks the words that the other column lacks.
function showWords(cell, text, other) {
  const others = new Set(other.split(" "));
  for (const word of text.split(" ").filter(Boolean)) {
    const node = document.createElement(others.has(word) ? "span" : "mark");
    node.textContent = word;
    cell.append(node, " ");
  }
}

function showResult({ start, text, unadapted = "", confidence, rejected }) {
  const row = $("result").content.firstElementChild.cloneNode(true);
  const cell = name => row.querySelector(name);
  cell(".time").textContent = `${start.toFixed(1)} s`;
  showWords(cell(".unadapted"), unadapted, text);
  showWords(cell(".adapted"), text, unadapted);
  cell("meter").value = confidence;
  cell(".confidence span").textContent = rejected ? "rejected" : `${Math.round(100 * confidence)}%`;
  row.classList.toggle("rejected", rejected);
  $("results").prepend(row);
  $("results").rows[MAX_ROWS]?.remove();
  $("nothing-yet").hidden = true;
}

function showLevel(samples) {
  const power = samples.reduce((sum, sample) => sum + sample * sample, 1) / samples.length;
  $("level").value = 10 * Math.log10(power / 32768 ** 2);
}

function showListening(isOn) {
  $("microphone").setAttribute("aria-pressed", isOn);
  $("microphone").textContent = isOn ? "Stop" : "Speak";
  $("level").hidden = !isOn;
  $("partial").textContent = "";
}

async function startCall() {
  if (!navigator.mediaDevices) {
    throw new Error("A browser gives the microphone only to localhost or HTTPS. Choose a file.");
  }
  // The browser's own cleaning distorts speech in ways that the model has not heard.
  const audio = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
  const microphone = await navigator.mediaDevices.getUserMedia({ audio });
  const context = new AudioContext();
  await context.audioWorklet.addModule("page/capture.js");
  const capture = new AudioWorkletNode(context, "capture", {
    numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit",
  });
  const url = new URL(".", location.href);
  url.protocol = url.protocol.replace("http", "ws");
  if ($("token").value) url.searchParams.set("token", $("token").value);
  const socket = new WebSocket(url);
  const send = message => socket.readyState === WebSocket.OPEN && socket.send(message);
  const configure = () =>
    send(JSON.stringify({ config: { sample_rate: context.sampleRate, ...settings() } }));
  const release = () => {
    if (call?.socket !== socket) return;
    call = null;
    microphone.getTracks().forEach(track => track.stop());
    context.close();
    showListening(false);
  };
  let refusal = "";
  socket.onopen = () => {
    configure();
    context.createMediaStreamSource(microphone).connect(capture);
    say("Listening.");
  };
  capture.port.onmessage = ({ data }) => {
    if (call?.socket !== socket) return;
    showLevel(data);
    send(data);
  };
  socket.onmessage = ({ data }) => {
    const reply = JSON.parse(data);
    refusal = reply.error ?? "";
    $("partial").textContent = reply.partial ?? "";
    if (reply.text) showResult({ ...reply, start: reply.result[0].start });
  };
  socket.onclose = ({ code, reason }) => {
    release();
    if (code === 1000) say("Stopped.");
    else say(refusal || reason || "The server is busy or gone, or the token is wrong.", true);
  };
  const stop = () => {
    release();
    if (socket.readyState === WebSocket.OPEN) send('{"eof": 1}');
    else socket.close();
  };
  call = { socket, configure, stop };
  showListening(true);
}

async function upload(file) {
  const form = new FormData();
  for (const [name, value] of Object.entries(settings())) {
    form.set(name, typeof value === "string" ? value : JSON.stringify(value));
  }
  form.set("response_format", "verbose_json");
  form.set("chunking_strategy", "auto");
  form.set("file", file);
  say(`Recognising ${file.name}…`);
  try {
    const { segments } = await ask("v1/audio/transcriptions", { method: "POST", body: form });
    segments.forEach(showResult);
    say(segments.length ? `Recognised ${file.name}.` : `No speech was found in ${file.name}.`);
  } catch (error) {
    say(`${file.name}: ${error.message}`, true);
  }
}

$("microphone").onclick = async ({ target }) => {
  if (call) return call.stop();
  target.disabled = true;
  await startCall().catch(error => say(`The microphone cannot be used. ${error.message}`, true));
  target.disabled = false;
};
$("file").onchange = async ({ target }) => {
  if (target.files.length) await upload(target.files[0]);
  target.value = "";
};
$("settings").onchange = ({ target }) => (target.id === "token" ? loadChoices() : call?.configure());
$("settings").onsubmit = event => event.preventDefault();
document.ondragover = event => {
  event.preventDefault();
  document.body.classList.add("dropping");
};
document.ondragleave = () => document.body.classList.remove("dropping");
document.ondrop = async event => {
  document.body.classList.remove("dropping");
  const files = [...event.dataTransfer.files];
  if (files.length) event.preventDefault();
  for (const file of files) await upload(file);
};
loadChoices();
