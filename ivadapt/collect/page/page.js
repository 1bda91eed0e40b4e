import { $, askJson, onToken, say } from "./common.js";
import * as record from "./record.js";
import * as review from "./review.js";

const views = { record, review };
let jobs = null;

function show() {
  if (!jobs) return;
  const offered = [jobs.prompts.length && "record", jobs.review && "review"].filter(Boolean);
  const chosen = offered.find(name => `#${name}` === location.hash) ?? offered[0];
  $("tabs").hidden = offered.length < 2;
  say("");
  for (const [name, view] of Object.entries(views)) {
    $(`${name}-view`).hidden = name !== chosen;
    $(`${name}-tab`).ariaCurrent = name === chosen ? "page" : null;
    if (name !== chosen) view.leave();
  }
  document.activeElement.blur();
  views[chosen].enter(jobs);
}

async function start() {
  try {
    jobs = await askJson("api/jobs");
    $("token-form").hidden = true;
    show();
  } catch (error) {
    say(error.message, true);
  }
}

onToken(start);
addEventListener("hashchange", show);
// After a click, Space and Enter must mean what the page says, and not that button again.
addEventListener("click", event => event.detail && event.target.closest("button")?.blur());
start();
