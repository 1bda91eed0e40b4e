version: 2
lexicon:
  optional-silence: SIL
  oov-word: <UNK>
  sil-prob: 0.5
  position-dependent-phones: true
  strip-stress: true
graph:
  self-loop-scale: 0.1
  transition-scale: 1.0
language: 'no'
language-table:
  '7':
  - sju
  - syv
  'yes':
  - jo
