#!/usr/bin/env bash
# Voice search: train a recogniser, then adapt it to each utterance alone.

lexicon= # Lexicon or Kaldi dict folder; unset, the corpus's own, or one built from letters.
open_corpus=speechocean762
settings_of=voice_search
if [ ! -f "$(dirname "$0")/../../utils/recipe.sh" ]; then
  echo "Error: $0 needs its utils/ and conf/; copy it with: ivadapt recipe voice_search --copy DIR" >&2
  exit 1
fi
# shellcheck source=utils/recipe.sh
. "$(dirname "$0")/../../utils/recipe.sh"
# shellcheck source=utils/steps.sh
. "$root/utils/steps.sh"
# shellcheck source=utils/adapter_steps.sh
. "$root/utils/adapter_steps.sh"

if stage 1 "Prepare the corpus and its language model" reads data; then
  run prepare-corpus ${lexicon:+--lexicon "$lexicon"} "$corpus" "$work/data"
  prepare_language
fi

if stage 2 "Compute features" reads data/train; then
  compute_training_features
fi

if stage 3 "Train the unadapted recogniser" reads "${training_inputs[@]}"; then
  train_recognizer
fi

if stage 4 "Build the graph, and tune the search on dev" reads "${search_inputs[@]}"; then
  prepare_search
fi

# As published, iVectors are measured on the recogniser's own Gaussians, each with free bases.
if stage 5 "Train iVector bases for that recogniser, free and tied" \
  reads "${adapter_inputs[@]}"; then
  model=$work/exp/tri2/final.mdl stats=ark:$work/exp/stats.ark
  mkdir -p "$adapters"
  run acc-stats --silence-phones "$(silence_phones)" \
    "$model" "$(channel_feats)" "ark:$work/exp/tri2/ali.ark" "$stats"
  run train-ivector-bases --section free "$model" "$stats" "$adapters/ivector-free.ark"
  run train-ivector-bases --section tied "$model" "$stats" "$adapters/ivector-tied.ark"
fi

if stage 6 "Train the iVector extractor, and basis fMLLR" reads "${adapter_inputs[@]}"; then
  train_on_utterances train-ivector-extractor ivector
  train_on_utterances train-fmllr-bases basis-fmllr
fi

# VTLN would run an encoder once for each warp.
if stage 7 "Train the chain: VTLN, then basis fMLLR" reads "${adapter_inputs[@]}"; then
  if [ -z "$encoder" ]; then train_chain; fi
fi

if stage 8 "Recognise the held-out speakers with every system" reads "${model_inputs[@]}"; then
  make_model
  recognize_held_out_sets
fi

if stage 9 "Recognise under simulated conditions" reads "${condition_inputs[@]}"; then
  recognize_under_conditions
fi

if stage 10 "Report" reads "${report_inputs[@]}"; then
  run report "$work" >/dev/null
fi
finish
