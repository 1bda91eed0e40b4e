// What was heard in one file or one call, under its name.
import { $ } from "./common.js";

const copyOf = id => $(id).content.firstElementChild.cloneNode(true);

export class Results {
  #section = copyOf("source");

  // It goes first on the page, unless it is to follow other results.
  constructor(name, after = null) {
    this.#section.querySelector("h3").textContent = name;
    if (after) after.#section.after(this.#section);
    else $("results").prepend(this.#section);
    $("nothing-yet").hidden = true;
  }

  note(text, isError = false) {
    const note = this.#section.querySelector(".note");
    note.textContent = text;
    note.classList.toggle("error", isError);
  }

  append(answer) {
    this.#section.querySelector("ol").append(rowOf(answer));
  }

  prepend(answer) {
    this.#section.querySelector("ol").prepend(rowOf(answer));
  }
}

function rowOf({ start, text, keys, unadapted, confidence, rejected, value, channel }) {
  const row = copyOf("result");
  const part = name => row.querySelector(name);
  const words = text.trim();
  const facts = [
    start !== undefined && `at ${start.toFixed(1)} s`,
    channel !== undefined && `channel ${channel}`,
    !rejected && `${Math.round(100 * confidence)}% sure`,
    rejected && "rejected: no match, or too unsure",
    value !== undefined && value !== words && `value ${JSON.stringify(value)}`,
  ];
  showWords(part(".words"), keys ? `keys ${keys}` : words, unadapted);
  part(".facts").textContent = facts.filter(Boolean).join(" · ");
  part(".unadapted").hidden = !unadapted || unadapted === words;
  showWords(part(".unadapted bdi"), unadapted ?? "", words);
  row.classList.toggle("rejected", rejected);
  return row;
}

// Marks the words that the other text lacks.
function showWords(place, text, other = text) {
  const others = new Set(other.split(" "));
  for (const word of text.split(" ").filter(Boolean)) {
    const node = document.createElement(others.has(word) ? "span" : "mark");
    node.textContent = word;
    place.append(node, " ");
  }
}
