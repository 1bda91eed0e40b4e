#!/usr/bin/env bash
# A few minutes from nothing to a table: synthesise spoken queries in many voices, train a
# recogniser, and adapt it to voices that it has never heard with one system of each paper.

settings_of=demo
if [ ! -f "$(dirname "$0")/../../utils/recipe.sh" ]; then
  echo "Error: $0 needs its utils/ and conf/; copy it with: ivadapt recipe demo --copy DIR" >&2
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

exp=$work/exp

if stage 1 "Synthesise the corpus" reads data; then
  if [ -z "$corpus" ]; then run make-demo-corpus "$work/corpus"; fi
  run prepare-corpus "${corpus:-$work/corpus}" "$work/data"
  prepare_language
fi

if stage 2 "Train the unadapted recogniser" reads data/train data/dev lang exp/lm.arpa; then
  compute_training_features
  train_recognizer
  prepare_search
fi

if stage 3 "Train iVector bases" reads "${adapter_inputs[@]}"; then
  train_on_utterances train-ivector-extractor ivector
fi

if stage 4 "Cluster the training voices" reads "${adapter_inputs[@]}"; then
  train_on_speakers build-cluster-dict clusters
fi

if stage 5 "Train the sniffing codebooks, and IVN" reads "${adapter_inputs[@]}"; then
  run train-sniff-codebooks "$(channel_feats)" "$exp/codebooks.ark"
  run train-ivn "$exp/tri2/final.mdl" "ark:$exp/perturbed-feats.ark" "ark:$exp/tri2/ali.ark" \
    "$exp/codebooks.ark" "$adapters/ivn.ark"
fi

if stage 6 "Recognise the unseen voices" reads "${model_inputs[@]}"; then
  make_model
  recognize_held_out_sets
fi

if stage 7 "Recognise under simulated conditions" reads "${condition_inputs[@]}"; then
  recognize_under_conditions
fi

if stage 8 "Report" reads "${report_inputs[@]}"; then
  run report "$work" >/dev/null
fi
finish
