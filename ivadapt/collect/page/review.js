import { $, ask, askJson, recall, remember, say } from "./common.js";
import { onKeys, play } from "./controls.js";

let jobs;
let items = []; // the first of them is shown
let waiting = 0;
let isBusy = false;

export function enter(offered) {
  jobs = offered;
  attempt(load);
}

export function leave() {
  $("clip").pause();
}

// One request at a time, so that a second key never decides about a recording unheard.
async function attempt(action) {
  if (isBusy) return;
  isBusy = true;
  try {
    await action();
  } catch (error) {
    if (error.status === 404 && items.length) await next().catch(() => {});
    say(error.message, true);
  }
  isBusy = false;
}

async function load() {
  const queue = await askJson("api/queue");
  const draft = recall("draft");
  items = queue.items.sort((a, b) => (b.id === draft?.id) - (a.id === draft?.id));
  waiting = queue.waiting;
  $("undo").disabled = !queue.undo;
  const known = new Set([...jobs.prompts, ...queue.words]);
  $("known-words").replaceChildren(...[...known].map(text => new Option("", text)));
  draw();
}

async function next() {
  items.shift();
  waiting--;
  if (items.length) draw();
  else await load();
}

function draw() {
  const [item] = items;
  $("waiting").textContent = `${waiting} to review`;
  $("item").hidden = !item;
  $("empty").hidden = Boolean(item);
  document.activeElement.blur();
  $("clip").pause();
  $("clip").removeAttribute("src");
  if (!item) return;
  const sureness = item.confidence === null ? "" : `${Math.round(100 * item.confidence)}% sure`;
  const details = [sureness, item.remark].filter(Boolean).join(", ");
  $("about").textContent = (item.suspect ? "A label that looks wrong" : "From a call") + (details && `: ${details}`);
  $("file").textContent = item.name;
  const draft = recall("draft");
  setWords(draft?.id === item.id ? draft.words : item.words);
  offer([item.heard]);
  fetchExtras(item).catch(error => item === items[0] && say(error.message, true));
}

async function fetchExtras(item) {
  const sound = await (await ask(`api/queue/${item.id}/audio`)).blob();
  if (item !== items[0] || $("review-view").hidden) return;
  play($("clip"), sound);
  if (!jobs.model) return;
  const { proposals } = await askJson(`api/queue/${item.id}/proposals`);
  if (item === items[0]) offer([item.heard, ...proposals]);
}

// A proposal is never filled in unasked, since Enter would then accept words that nobody has read.
function offer(texts) {
  const others = [...new Set(texts)].filter(text => text && text !== "[unk]" && text !== items[0].words);
  $("proposals").replaceChildren(...others.map((text, index) => {
    const button = Object.assign(document.createElement("button"), { type: "button", className: "plain" });
    button.append(
      Object.assign(document.createElement("bdi"), { textContent: text }), " ",
      Object.assign(document.createElement("kbd"), { textContent: index + 1 }));
    button.addEventListener("click", () => {
      setWords(text);
      keepDraft();
    });
    return button;
  }));
}

function setWords(words) {
  $("words").value = words;
  nameAction();
}

function nameAction() {
  $("accept").firstChild.textContent = $("words").value.trim() === items[0].words ? "Accept " : "Correct ";
}

function keepDraft() {
  remember("draft", { id: items[0].id, words: $("words").value });
  nameAction();
}

function decide(decision) {
  if (!items.length) return;
  attempt(async () => {
    await ask(`api/queue/${items[0].id}`, { method: "POST", body: JSON.stringify(decision) });
    remember("draft", null);
    $("undo").disabled = false;
    say(decision.drop ? "Dropped." : `Saved “${decision.words.trim()}”.`);
    await next();
  });
}

function turn(isForward) {
  if (isBusy || !items.length) return;
  if (isForward) items.push(items.shift());
  else items.unshift(items.pop());
  say("");
  draw();
}

function edit() {
  $("words").focus();
  $("words").select();
}

const accept = () => decide({ words: $("words").value });
const drop = () => decide({ drop: true });

$("words-form").addEventListener("submit", event => {
  event.preventDefault();
  accept();
});
$("words").addEventListener("input", keepDraft);
$("words").addEventListener("keydown", event => event.key === "Escape" && $("words").blur());
$("drop").addEventListener("click", drop);
$("later").addEventListener("click", () => turn(true));
$("refresh").addEventListener("click", () => attempt(load));
$("undo").addEventListener("click", () => attempt(async () => {
  const { item, undo } = await askJson("api/undo", { method: "POST" });
  items = [item, ...items.filter(other => other.id !== item.id)];
  waiting++;
  $("undo").disabled = !undo;
  say("Undone.");
  draw();
}));
onKeys($("review-view"), {
  enter: accept, a: accept, e: edit, c: edit, d: drop, delete: drop,
  u: () => $("undo").click(),
  " ": () => $("clip").src && play($("clip")),
  arrowright: () => turn(true),
  arrowleft: () => turn(false),
  ...Object.fromEntries([0, 1, 2, 3].map(n => [n + 1, () => $("proposals").children[n]?.click()])),
});
