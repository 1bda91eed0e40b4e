#!/usr/bin/env bash
# Isolated words over the telephone, in any script: adapt to the one word that a caller says.
# The corpus may be a CSV or TSV list, a folder for each word, or Kaldi data directories.

lexicon= # Lexicon or Kaldi dict folder; unset, the corpus's own, or one built from letters.
layout=  # word-list, word-folders, transcript-files or kaldi; unset, it is recognised.
list=    # The list of recordings to read, if not all that the corpus holds.
columns= # The columns of a list that has no header, such as audio,word,speaker.
pattern= # What the paths of loose recordings say, such as '{word}/{speaker}_*'.
open_corpus=arabic-commands
settings_of=assamese
if [ ! -f "$(dirname "$0")/../../utils/recipe.sh" ]; then
  echo "Error: $0 needs its utils/ and conf/; copy it with: ivadapt recipe assamese --copy DIR" >&2
  exit 1
fi
# shellcheck source=utils/recipe.sh
. "$(dirname "$0")/../../utils/recipe.sh"
# shellcheck source=utils/steps.sh
. "$root/utils/steps.sh"
# shellcheck source=utils/adapter_steps.sh
. "$root/utils/adapter_steps.sh"
# shellcheck source=utils/cluster_steps.sh
. "$root/utils/cluster_steps.sh"

if stage 1 "Prepare the corpus and its word list" reads data; then
  run prepare-corpus ${lexicon:+--lexicon "$lexicon"} ${layout:+--layout "$layout"} \
    ${list:+--list "$list"} ${columns:+--columns "$columns"} ${pattern:+--pattern "$pattern"} \
    "$corpus" "$work/data"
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

if stage 5 "Cluster the training speakers" reads "${adapter_inputs[@]}" exp/mono; then
  build_cluster_dictionaries
fi

if stage 6 "Train the chain: VTLN, then basis fMLLR" reads "${adapter_inputs[@]}"; then
  if [ -z "$encoder" ]; then
    train_chain
  else # VTLN would run the encoder once for each warp.
    train_on_utterances train-fmllr-bases basis-fmllr
  fi
fi

if stage 7 "Recognise the held-out speakers with every system" reads "${model_inputs[@]}"; then
  make_model
  recognize_with_clusters
fi

if stage 8 "Recognise under simulated conditions" reads "${condition_inputs[@]}"; then
  recognize_under_conditions
fi

if stage 9 "Plot the cluster weights" reads hyp/test; then
  plot_cluster_weights
fi

if stage 10 "Report" reads "${report_inputs[@]}"; then
  run report "$work" >/dev/null
fi
finish
