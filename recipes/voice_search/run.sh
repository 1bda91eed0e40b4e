#!/usr/bin/env bash
# Voice search: train a recogniser, then adapt it to each utterance alone.

open_corpus=speechocean762
# shellcheck source=utils/recipe.sh
. "$(dirname "$0")/../../utils/recipe.sh"
# shellcheck source=utils/steps.sh
. "$root/utils/steps.sh"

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

if stage 8 "Recognise the held-out speakers with every system"; then
  make_model
  recognize_held_out_sets
fi

if stage 9 "Report"; then
  run report "$work" >/dev/null
fi
finish
