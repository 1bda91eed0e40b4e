// Whatever comes from the server or the user reaches the page through textContent, never as markup.
export const $ = id => document.getElementById(id);
const PATIENCE_MS = 60_000;

export function say(text, isError = false) {
  $("status").textContent = text;
  $("status").classList.toggle("error", isError);
}

// What outlives a reload. A browser that refuses to store it still works.
export function remember(key, value, storage = "localStorage") {
  try {
    if (value === null) window[storage].removeItem(`collect-${key}`);
    else window[storage].setItem(`collect-${key}`, JSON.stringify(value));
  } catch {}
}

export function recall(key, storage = "localStorage") {
  try {
    return JSON.parse(window[storage].getItem(`collect-${key}`));
  } catch {
    return null;
  }
}

let token = recall("token", "sessionStorage");

export function useToken(given) {
  token = given;
  remember("token", given, "sessionStorage");
}

// Resolves to the response, or throws an error with a message for the user and the HTTP status.
export async function ask(path, options = {}) {
  const headers = token ? { Authorization: `Bearer ${token.replace(/[^!-~]/g, "?")}` } : {};
  let response;
  try {
    response = await fetch(path, { ...options, headers, signal: AbortSignal.timeout(PATIENCE_MS) });
  } catch {
    throw new Error("The server cannot be reached. Check that ivadapt collect is running.");
  }
  if (response.ok) return response;
  let message = (await response.json().catch(() => null))?.error?.message;
  if (response.status === 401) {
    $("token-form").hidden = false;
    $("token").focus();
    message = token ? "That token is wrong." : "Enter the token that you were given.";
  }
  message ??= `The server answered ${response.status}.`;
  throw Object.assign(new Error(message), { status: response.status });
}

export const askJson = async (path, options) => (await ask(path, options)).json();

// Resolves when the sound has begun, or the browser has refused to play it unasked.
export function play(player, blob) {
  if (blob) {
    URL.revokeObjectURL(player.src);
    player.src = URL.createObjectURL(blob);
  }
  player.currentTime = 0;
  return player.play().catch(() => {});
}

// Runs actions[key] while `view` shows. A letter is known by its place too, on any script's keyboard.
export function onKeys(view, actions) {
  document.addEventListener("keydown", event => {
    const { target, key, code } = event;
    if (view.hidden || event.ctrlKey || event.metaKey || event.altKey || target.matches("input")) return;
    if ((key === "Enter" || key === " ") && target.matches("button, a, audio")) return;
    const place = code.replace(/^(Key|Digit)/, "").toLowerCase();
    const action = actions[/^[ -~]$|^\w\w/.test(key) ? key.toLowerCase() : place];
    if (!action) return;
    event.preventDefault();
    if (!event.repeat) action();
  });
}
