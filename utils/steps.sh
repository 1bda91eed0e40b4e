# shellcheck shell=bash disable=SC2154
# The steps that recipes share. Source it after recipe.sh, which sets $work and defines `run`.
#
# Together they leave
#   data/SET, lang              the corpus and its lexicon
#   exp/lm.arpa                 the language model
#   exp/front-end, exp/raw.ark  the feature settings, and the raw training features
#   exp/mono, tri1, tri2        the three trainings; tri2 has LDA and MLLT if the settings ask
#   exp/graph, exp/search.yaml  the decoding graph, and the search weights
#   exp/feats.ark               the training features as tri2 takes them, for adapters to learn from
#   exp/perturbed               the training set with its copies, which tri2/ali.ark covers
#   exp/perturbed-feats.ark     the same as feats.ark, for that set
#   exp/adapters                the folder in which `systems:` finds its files
#   exp/dev-mixed               dev, clean and distorted at random, on which all is tuned and chosen
#   exp/best.yaml               which system became `best`, and why
#   model, hyp/SET              the model directory, and each system's words
#   hyp-best-path/SET           the words of each system's best path, without minimum Bayes risk
#   data-conditions, hyp-conditions
#                               SET/CONDITION: the test set under each fixed condition, and its words

adapters=$work/exp/adapters

silence_phones() {
  cat "$work/lang/phones/silence.csl"
}

# A language model that came with the corpus is used as it is.
prepare_language() {
  mkdir -p "$work/exp"
  run prepare-lang "$work/data/dict" "$work/lang"
  if [ -f "$work/data/lm.arpa" ]; then
    cp "$work/data/lm.arpa" "$work/exp/lm.arpa"
  else
    run train-lm "$work/data/train/text" "$work/lang" "$work/exp/lm.arpa"
  fi
}

compute_training_features() {
  local data=$work/data/train segments=
  if [ -f "$data/segments" ]; then segments=$data/segments; fi
  run compute-feats ${segments:+--segments "$segments"} ${encoder:+--encoder "$encoder"} \
    --front-end "$work/exp/front-end" "scp:$data/wav.scp" "ark:$work/exp/raw.ark"
}

# The last training also hears warped and distorted copies of the speakers. That helps the unadapted
# model itself, so it belongs here and is not credited to any adaptation method.
train_recognizer() {
  local exp=$work/exp data=$work/data/train raw=ark:$work/exp/raw.ark
  run train-mono "$data" "$work/lang" "$exp/front-end" "$raw" "$exp/mono"
  run train-tri --section first "$data" "$work/lang" "$exp/mono" "$raw" "$exp/tri1"
  run perturb-data --feats "$raw" "$data" "$exp/front-end" "$exp/perturbed"
  run align-copies "$exp/perturbed" "$work/lang" "$exp/tri1" "$exp/tri1-copies"
  run train-tri --section second "$exp/perturbed" "$work/lang" "$exp/tri1-copies" \
    "ark:$exp/perturbed/raw.ark" "$exp/tri2"
  run transform-feats --front-end "$exp/tri2" --utt2spk "$exp/perturbed/utt2spk" \
    "ark:$exp/perturbed/raw.ark" "ark:$exp/perturbed-feats.ark"
  run transform-feats --front-end "$exp/tri2" --utt2spk "$data/utt2spk" "$raw" "ark:$exp/feats.ark"
}

has_distorted_copies() {
  [ -f "$work/exp/perturbed/utt2frames" ]
}

# The features of every channel that tri2 heard. Copies that are only warped add none.
channel_feats() {
  local name=feats
  if has_distorted_copies; then name=perturbed-feats; fi
  printf 'ark:%s\n' "$work/exp/$name.ark"
}

# A model that has heard distortions is tuned on some too. Empty if there is no dev set.
tuning_set() {
  local set
  for set in "$work/exp/dev-mixed" "$work/data/dev"; do
    if [ -d "$set" ]; then
      printf '%s\n' "$set"
      return
    fi
  done
}

# The weights are tuned for the unadapted model, and every system then shares them.
prepare_search() {
  local exp=$work/exp
  run make-graph "$work/lang" "$exp/lm.arpa" "$exp/tri2" "$exp/graph"
  if [ -d "$work/data/dev" ]; then
    if has_distorted_copies; then
      run distort-data --section dev --keep-clean "$work/data/dev" "$exp/dev-mixed"
    fi
    run make-model --unadapted "$exp/tri2" "$exp/graph" "$exp/unadapted"
    run tune-search "$exp/unadapted" "$(tuning_set)" "$exp/search.yaml"
  fi
}

make_model() {
  local tuned='' dev
  if [ -f "$work/exp/search.yaml" ]; then tuned=$work/exp/search.yaml; fi
  run make-model ${tuned:+--tuned "$tuned"} --adapters "$adapters" \
    "$work/exp/tri2" "$work/exp/graph" "$work/model"
  dev=$(tuning_set)
  run choose-best ${dev:+--data "$dev"} "$work/model" "$work/exp/best.yaml"
  if [ -n "$dev" ]; then run fit-confidence "$work/model" "$dev"; fi
}

# Any arguments go to run-systems.
recognize_held_out_sets() {
  local set
  for set in dev test; do
    if [ -d "$work/data/$set" ]; then
      run run-systems ${1+"$@"} --best-paths "$work/hyp-best-path/$set" \
        "$work/model" "$work/data/$set" "$work/hyp/$set"
    fi
  done
}

# The unadapted system, `best` and its control, on the test set (or else dev) under each condition.
recognize_under_conditions() {
  local set=test condition name systems=(--system si)
  [ -d "$work/data/test" ] || set=dev
  [ -d "$work/data/$set" ] && $conditions || return 0
  for name in best best-swapped; do
    if [ -f "$work/hyp/$set/$name.txt" ]; then systems+=(--system "$name"); fi
  done
  for condition in line noise room pauses; do
    run distort-data --section conditions --condition "$condition" \
      "$work/data/$set" "$work/data-conditions/$set/$condition"
    run run-systems "${systems[@]}" "$work/model" \
      "$work/data-conditions/$set/$condition" "$work/hyp-conditions/$set/$condition"
  done
}
