// What the pages of serve and of collect share.
// Whatever comes from the server or the user reaches a page through textContent, never as markup.
export const $ = id => document.getElementById(id);
const PATIENCE_MS = 60_000;

export function say(text, isError = false) {
  $("status").textContent = text;
  $("status").classList.toggle("error", isError);
}

// What outlives a reload. A browser that refuses to store it still works.
export function remember(key, value, storage = "localStorage") {
  try {
    if (value === null) window[storage].removeItem(`ivadapt-${key}`);
    else window[storage].setItem(`ivadapt-${key}`, JSON.stringify(value));
  } catch {}
}

export function recall(key, storage = "localStorage") {
  try {
    return JSON.parse(window[storage].getItem(`ivadapt-${key}`));
  } catch {
    return null;
  }
}

export let token = recall("token", "sessionStorage");

function useToken(given) {
  token = given;
  remember("token", given, "sessionStorage");
}

// A link may carry the token, which then leaves the address bar.
const linked = /[?&]token=([^&]*)/.exec(location.search);
if (linked) {
  useToken(new URLSearchParams(`token=${linked[1].replaceAll("+", "%2B")}`).get("token"));
  history.replaceState(null, "", location.pathname + location.hash);
}

export function onToken(action) {
  $("token-form").addEventListener("submit", event => {
    event.preventDefault();
    useToken($("token").value.trim());
    action();
  });
}

// Resolves to the response, or throws an error with a message for the user and the HTTP status.
export async function ask(path, options = {}) {
  const headers = token ? { Authorization: `Bearer ${token.replace(/[^!-~]/g, "?")}` } : {};
  let response;
  try {
    response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS), ...options, headers });
  } catch ({ name }) {
    const fault = name === "TypeError" ? "cannot be reached" : "does not answer";
    throw new Error(`The server ${fault}. Check that it is running.`);
  }
  if (response.ok) return response;
  const body = await response.json().catch(() => null);
  let message = body?.error?.message ?? (body?.reason && `The server is busy: ${body.reason}.`);
  if (response.status === 401) {
    $("token-form").hidden = false;
    $("token").focus();
    $("token").select();
    message = token ? "That token is wrong." : "Enter the token that you were given.";
  }
  message ??= `The server answered ${response.status}.`;
  throw Object.assign(new Error(message), { status: response.status });
}

export const askJson = async (path, options) => (await ask(path, options)).json();

// Calls `hear` with each tenth of a second of 16-bit samples, or `lose` with a message. The
// server is first asked for `path`, so that its faults are never blamed on the microphone.
export async function openMicrophone(path, hear, lose) {
  if (!navigator.mediaDevices) {
    throw new Error("A browser gives its microphone only over HTTPS, or to its own computer.");
  }
  const context = new AudioContext(); // made during the click, or a phone keeps it suspended
  try {
    await ask(path, { signal: AbortSignal.timeout(PATIENCE_MS / 10) });
    await context.audioWorklet.addModule("page/capture.js");
    // A telephone line has none of the browser's processing.
    const audio = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
    const stream = await navigator.mediaDevices.getUserMedia({ audio }).catch(error => {
      throw new Error(`The microphone cannot be used (${error.message}). Allow it for this page.`);
    });
    const node = new AudioWorkletNode(context, "capture", { channelCount: 1, channelCountMode: "explicit" });
    node.port.onmessage = event => hear(event.data);
    context.createMediaStreamSource(stream).connect(node).connect(context.destination);
    stream.getTracks()[0].onended = () => lose("The microphone was disconnected.");
    const close = () => {
      node.port.onmessage = null;
      stream.getTracks().forEach(track => track.stop());
      context.close();
    };
    return { context, close };
  } catch (error) {
    context.close();
    throw error;
  }
}
