// A call from the microphone, in Vosk's protocol. Every piece of audio gets a reply, so a server
// that has frozen shows as pieces that wait.
import { $, ask, openMicrophone, say, token } from "./common.js";
import { Results } from "./results.js";

const SLOW_MS = 3000;
const LOST_MS = 15_000;
const REFUSED = [1008, 1009];

export class Call {
  #microphone = null;
  #socket = null;
  #waiting = []; // when each piece that has no reply was sent
  #results = null;
  #isSlow = false;
  #timer = null;

  // `settings` gives the form's values. `onEnd` is called once the microphone is off.
  constructor(settings, onEnd) {
    this.settings = settings;
    this.onEnd = onEnd;
  }

  async start() {
    const hear = piece => this.#hear(piece);
    this.#microphone = await openMicrophone("v1/models", hear, why => this.#fail(why));
    this.#timer = setInterval(() => this.#watch(), SLOW_MS / 6);
    this.#connect();
  }

  // The server closes a call whose settings it refuses, so the next ones need a new connection.
  configure() {
    if (!this.#microphone) return;
    if (!this.#socket) return this.#connect();
    const config = { sample_rate: this.#microphone.context.sampleRate, ...this.settings() };
    if (this.#isOpen) this.#socket.send(JSON.stringify({ config }));
  }

  stop() {
    this.#release();
    if (!this.#isOpen) return this.#end("Stopped.");
    say("Stopping…");
    this.#send('{"eof": 1}');
  }

  get #isOpen() {
    return this.#socket?.readyState === WebSocket.OPEN;
  }

  #connect() {
    const url = new URL(".", location.href);
    url.protocol = url.protocol.replace("http", "ws");
    if (token) url.searchParams.set("token", token);
    const socket = (this.#socket = new WebSocket(url));
    let refusal = "";
    this.#waiting = [performance.now()];
    socket.onopen = () => {
      this.#waiting = [];
      this.configure();
      say("Listening.");
    };
    socket.onmessage = ({ data }) => {
      const reply = JSON.parse(data);
      this.#waiting.shift();
      refusal = reply.error ?? "";
      $("partial").textContent = reply.partial ?? "";
      if (!(reply.text || reply.keys)) return;
      this.#results ??= new Results("Microphone");
      this.#results.prepend({ ...reply, start: reply.result?.[0].start });
    };
    socket.onclose = ({ code, reason }) => {
      this.#socket = null;
      this.#waiting = [];
      if (code === 1000) this.#end("Stopped.");
      else if (this.#microphone && refusal && REFUSED.includes(code)) {
        say(`Paused until you change the settings: ${refusal}.`, true);
      } else if (refusal || reason) this.#fail(`The call has ended: ${refusal || reason}.`);
      else this.#explainLoss();
    };
  }

  // A browser does not tell a page why its socket was refused, but it does for other requests.
  async #explainLoss() {
    this.#fail("The connection to the server was lost.");
    const options = { signal: AbortSignal.timeout(SLOW_MS) };
    await ask("v1/models", options)
      .then(() => ask("health", options))
      .catch(error => say(error.message, true));
  }

  #hear(samples) {
    const power = samples.reduce((sum, sample) => sum + sample * sample, 1) / samples.length;
    $("level").value = 10 * Math.log10(power / 32768 ** 2);
    if (this.#isOpen) this.#send(samples);
  }

  #send(message) {
    this.#waiting.push(performance.now());
    this.#socket.send(message);
  }

  #watch() {
    const wait = this.#waiting.length ? performance.now() - this.#waiting[0] : 0;
    if (wait > LOST_MS) return this.#fail("The server does not answer, so the microphone is off.");
    if (wait > SLOW_MS) say("The server is not answering. Waiting for it…", true);
    else if (this.#isSlow && this.#microphone && this.#isOpen) say("Listening.");
    this.#isSlow = wait > SLOW_MS;
  }

  #fail(message) {
    this.#end(message, true);
  }

  #end(message, isError = false) {
    clearInterval(this.#timer);
    this.#release();
    if (this.#socket) {
      this.#socket.onopen = this.#socket.onmessage = this.#socket.onclose = null;
      this.#socket.close();
    }
    $("partial").textContent = "";
    say(message, isError);
  }

  #release() {
    if (!this.#microphone) return;
    this.#microphone.close();
    this.#microphone = null;
    this.onEnd();
  }
}
