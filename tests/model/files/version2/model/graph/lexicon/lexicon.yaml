version: 1
lexicon:
  optional-silence: SIL
  oov-word: <UNK>
  sil-prob: 0.5
  position-dependent-phones: true
  strip-stress: false
graph:
  self-loop-scale: 0.1
  transition-scale: 1.0
