import { $, askJson, openMicrophone, recall, remember, say } from "./common.js";
import { onKeys, play } from "./controls.js";

// The microphone gives a tenth of a second at a time.
const PIECES_A_SECOND = 10;
const PAUSE = { word: 9, sentence: 16 };
const WAIT_FOR_SPEECH = 60;
const AFTER_STOP = 3; // people press Stop before the last sound has ended

let jobs, speaker, microphone, capture;
let slots = []; // every take to make, in order: {prompt, take, done}
let slot = null;
let lastSlot = null;
let unsent = recall("unsent"); // a take that the server does not have yet
let isBusy = false;

export async function enter(offered) {
  jobs = offered;
  speaker = recall("speaker");
  if (speaker) await resume();
  else askName();
}

export function leave() {
  capture = null;
  microphone?.close();
  microphone = null;
  $("level").value = 0;
  $("take").pause();
}

function askName() {
  leave();
  remember("speaker", null);
  $("booth").hidden = true;
  $("name-form").hidden = false;
  $("speaker").value = "";
  $("speaker").focus();
  say("");
}

async function resume() {
  try {
    const { done } = await askJson(`api/takes?${new URLSearchParams({ speaker })}`);
    const made = new Set(done.map(pair => JSON.stringify(pair)));
    slots = [];
    for (let take = 1; take <= jobs.takes; take++) {
      for (const prompt of jobs.prompts) {
        slots.push({ prompt, take, done: made.has(JSON.stringify([prompt, take])) });
      }
    }
    remember("speaker", speaker);
    slot = lastSlot = null;
    advance();
    $("name-form").hidden = true;
    $("booth").hidden = false;
    $("who").textContent = speaker;
    document.activeElement.blur();
    say(done.length ? "Welcome back. Your earlier takes are saved." : "");
    if (unsent) await send();
  } catch (error) {
    if (error.status === 400) askName();
    say(error.message, true);
  }
}

// Goes to the next take that is still to be made. Skipped ones come round again.
function advance() {
  const next = slots.indexOf(slot) + 1;
  slot = [...slots.slice(next), ...slots.slice(0, next)].find(each => !each.done) ?? null;
  if (!slot) leave();
  draw();
}

function draw() {
  const count = slots.filter(each => each.done).length;
  const isIdle = !capture && !isBusy && !unsent;
  $("progress").max = slots.length;
  $("progress").value = count;
  $("progress-text").textContent = `${count} of ${slots.length} recorded`;
  $("prompt").textContent = slot ? slot.prompt : "All done. Thank you!";
  $("prompt").classList.toggle("long", slot?.prompt.length > 60);
  $("instruction").textContent = !slot ? "" : capture ? "Speak now. It stops when you do."
    : `Press Record or the space bar, and say this${slot.take > 1 ? " once more" : ""}:`;
  $("microphone").textContent = capture ? "Stop" : unsent && !isBusy ? "Send it again" : "Record";
  $("microphone").ariaPressed = Boolean(capture);
  $("microphone").hidden = $("level").hidden = !slot && !unsent;
  $("skip").disabled = !isIdle || !slot;
  $("redo").disabled = !isIdle || !lastSlot;
  $("change-speaker").disabled = !isIdle;
  $("replay").disabled = Boolean(capture) || !$("take").src;
}

function unplugged(message) {
  leave();
  draw();
  say(message, true);
}

async function toggle() {
  if (isBusy || $("booth").hidden) return;
  if (capture) capture.limit = Math.min(capture.limit, capture.pieces.length + AFTER_STOP);
  else if (unsent) await send();
  else if (slot) {
    isBusy = true;
    $("take").pause();
    try {
      microphone ??= await openMicrophone("api/jobs", hear, unplugged);
      await microphone.context.resume();
      capture = { pieces: [], levels: [], limit: jobs.max_seconds * PIECES_A_SECOND };
      say("");
    } catch (error) {
      say(error.message, true);
    }
    isBusy = false;
    if ($("record-view").hidden) leave();
    draw();
  }
}

function hear(piece) {
  if (!microphone) return;
  const peak = piece.reduce((most, sample) => Math.max(most, Math.abs(sample)), 1);
  $("level").value = 1 + Math.log10(peak / 32767) / 3; // the top 60 dB
  if (!capture) return;
  capture.pieces.push(piece);
  capture.levels.push(Math.sqrt(piece.reduce((sum, sample) => sum + sample ** 2, 0) / piece.length));
  if (capture.pieces.length >= capture.limit || hasEnded(capture.levels)) finish();
}

// Whether speech has been followed by a pause, or has not come at all.
function hasEnded(levels) {
  const floor = Math.max(10, Math.min(...levels.slice(2))); // the first may be a starting microphone's zeros
  const loudest = Math.max(...levels.slice(2)); // or the click of the key
  if (!(loudest > Math.max(5 * floor, 100))) return levels.length >= WAIT_FOR_SPEECH;
  const pause = slot.prompt.length > 12 ? PAUSE.sentence : PAUSE.word;
  return levels.slice(-pause).every(level => level < Math.max(3 * floor, loudest / 20));
}

async function finish() {
  const rate = microphone.context.sampleRate;
  const text = capture.pieces.map(piece =>
    Array.from(new Uint8Array(piece.buffer), byte => String.fromCharCode(byte)).join(""));
  capture = null;
  unsent = { speaker, prompt: slot.prompt, take: slot.take, rate, samples: btoa(text.join("")) };
  remember("unsent", unsent);
  await send();
}

async function send() {
  const { samples, ...facts } = unsent;
  const body = Uint8Array.from(atob(samples), character => character.charCodeAt(0));
  isBusy = true;
  say("Saving…");
  draw();
  try {
    const { fault } = await askJson(`api/takes?${new URLSearchParams(facts)}`, { method: "POST", body });
    unsent = null;
    const saved = slots.find(each => each.prompt === facts.prompt && each.take === facts.take);
    if (!fault && saved && facts.speaker === speaker) {
      saved.done = true;
      slot = lastSlot = saved;
      advance();
    }
    say(fault ?? `Saved “${facts.prompt}”. If it sounds wrong, redo it.`, Boolean(fault));
    play($("take"), wav(body, facts.rate));
  } catch (error) {
    if (error.status === 400 || error.status === 413) unsent = null;
    say(unsent ? `${error.message} Your take is kept on this device.` : error.message, true);
  }
  remember("unsent", unsent);
  isBusy = false;
  draw();
}

function wav(bytes, rate) {
  const numbers = (...values) => new Uint32Array(values);
  const [pcmMono, twoBytes] = [0x10001, 0x100002];
  return new Blob(
    ["RIFF", numbers(36 + bytes.length), "WAVEfmt ", numbers(16, pcmMono, rate, 2 * rate, twoBytes),
      "data", numbers(bytes.length), bytes],
    { type: "audio/wav" });
}

$("name-form").addEventListener("submit", event => {
  event.preventDefault();
  speaker = $("speaker").value.trim();
  resume();
});
$("change-speaker").addEventListener("click", askName);
$("microphone").addEventListener("click", toggle);
$("skip").addEventListener("click", advance);
$("replay").addEventListener("click", () => play($("take")));
$("redo").addEventListener("click", () => {
  slot = lastSlot;
  say("A new take will replace the last one.");
  draw();
});
document.addEventListener("visibilitychange", () => {
  if (document.hidden && microphone) {
    leave();
    draw();
  }
});
const press = id => () => $(id).click();
onKeys($("record-view"), { " ": toggle, p: press("replay"), r: press("redo"), s: press("skip") });
