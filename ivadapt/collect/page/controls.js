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
