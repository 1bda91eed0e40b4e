// Runs on the audio thread, and hands the page a tenth of a second of 16-bit samples at a time.
registerProcessor("capture", class extends AudioWorkletProcessor {
  samples = new Int16Array(Math.round(sampleRate / 10));
  filled = 0;

  process([[channel = []]]) {
    for (const sample of channel) {
      this.samples[this.filled++] = 32767 * Math.max(-1, Math.min(1, sample));
      if (this.filled === this.samples.length) {
        this.port.postMessage(this.samples);
        this.filled = 0;
      }
    }
    return true;
  }
});
