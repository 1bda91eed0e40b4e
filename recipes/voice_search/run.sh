#!/usr/bin/env bash
# Voice search: train a recogniser, then adapt it to each utterance alone.

open_corpus=speechocean762
# shellcheck source=utils/recipe.sh
. "$(dirname "$0")/../../utils/recipe.sh"
# shellcheck source=utils/steps.sh
. "$root/utils/steps.sh"
# shellcheck source=utils/adapter_steps.sh
. "$root/utils/adapter_steps.sh"

if stage 1 "Prepare the corpus and its language model"; then
  run prepare-corpus "$corpus" "$work/data"
  prepare_language
fi

if stage 2 "Compute features"; then
  compute_training_features
fi

if stage 3 "Train the unadapted recogniser"; then
  train_recognizer
fi

if stage 4 "Build the graph, and tune the search on dev"; then
  prepare_search
fi

# As published, iVectors are measured on the recogniser's own Gaussians, each with free bases.
if stage 5 "Train iVector bases for that recogniser, free and tied"; then
  model=$work/exp/tri2/final.mdl stats=ark:$work/exp/stats.ark
  mkdir -p "$adapters"
  run acc-stats --silence-phones "$(silence_phones)" \
    "$model" "$(channel_feats)" "ark:$work/exp/tri2/ali.ark" "$stats"
  run train-ivector-bases --section free "$model" "$stats" "$adapters/ivector-free.ark"
  run train-ivector-bases --section tied "$model" "$stats" "$adapters/ivector-tied.ark"
fi

if stage 6 "Train the iVector extractor, and basis fMLLR"; then
  train_on_utterances train-ivector-extractor ivector
  train_on_utterances train-fmllr-bases basis-fmllr
fi

if stage 7 "Train the chain: VTLN, then basis fMLLR"; then
  train_chain
fi

if stage 8 "Recognise the held-out speakers with every system"; then
  make_model
  recognize_held_out_sets
  recognize_under_conditions
fi

if stage 9 "Report"; then
  run report "$work" >/dev/null
fi
finish
