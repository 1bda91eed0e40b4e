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
#   feature-cache               the raw features of dev, which several steps hear
#   model, hyp/SET              the model directory, and each system's words
#   hyp-best-path/SET           the words of each system's best path, without minimum Bayes risk
#   data-conditions, hyp-conditions
#                               SET/CONDITION: the test set under each fixed condition, and its words

adapters=$work/exp/adapters

# What the steps read, for the `reads` of a stage.
# shellcheck disable=SC2034  # for run.sh
{
  training_inputs=(data/train lang exp/front-end exp/raw.ark)
  search_inputs=(data/dev lang exp/lm.arpa exp/tri2 exp/perturbed/utt2frames)
  adapter_inputs=(data/train lang exp/tri2 exp/feats.ark exp/perturbed exp/perturbed-feats.ark)
  model_inputs=(data lang exp/tri2 exp/graph exp/search.yaml exp/dev-mixed exp/adapters)
  condition_inputs=(data/dev data/test model)
  report_inputs=(data exp model hyp hyp-best-path hyp-conditions plots)
}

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

# `run`, for a command that hears dev: the features of each recording are computed once.
run_on_dev() {
  IVADAPT_FEATURE_CACHE=$work/feature-cache run "$@"
}

# The weights are tuned for the unadapted model, and every system then shares them.
# A model that has heard distortions is tuned on some too.
prepare_search() {
  local exp=$work/exp dev=$work/data/dev
  run make-graph "$work/lang" "$exp/lm.arpa" "$exp/tri2" "$exp/graph"
  rm -rf "$work/feature-cache"
  [ -d "$dev" ] || return 0
  if has_distorted_copies; then
    run distort-data --section dev --keep-clean "$dev" "$exp/dev-mixed"
    dev=$exp/dev-mixed
  fi
  run make-model --unadapted "$exp/tri2" "$exp/graph" "$exp/unadapted"
  run_on_dev tune-search "$exp/unadapted" "$dev" "$exp/search.yaml"
}

# The set on which prepare_search tuned. Empty if there is no dev set.
tuning_set() {
  local set
  for set in "$work/exp/dev-mixed" "$work/data/dev"; do
    if [ -d "$set" ]; then
      printf '%s\n' "$set"
      return
    fi
  done
}

# A server may be using the old model, so the new one takes its place only when it is whole.
make_model() {
  local draft=$work/exp/new-model tuned='' dev
  if [ -f "$work/exp/search.yaml" ]; then tuned=$work/exp/search.yaml; fi
  dev=$(tuning_set)
  rm -rf "$draft"
  run make-model ${tuned:+--tuned "$tuned"} --adapters "$adapters" \
    "$work/exp/tri2" "$work/exp/graph" "$draft"
  run_on_dev choose-best ${dev:+--data "$dev"} "$draft" "$work/exp/best.yaml"
  if [ -n "$dev" ]; then
    run_on_dev fit-confidence "$draft" "$dev"
  else
    run fit-confidence --heard "$draft" "$work/data/train"
  fi
  ivadapt recipe-step publish "$draft" "$work/model"
}

# Any arguments go to run-systems.
recognize_held_out_sets() {
  local set runner
  for set in dev test; do
    if [ "$set" = dev ]; then runner=run_on_dev; else runner=run; fi
    if [ -d "$work/data/$set" ]; then
      "$runner" run-systems ${1+"$@"} --best-paths "$work/hyp-best-path/$set" \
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
