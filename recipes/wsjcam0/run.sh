#!/usr/bin/env bash
# Read sentences: cluster-model interpolation beside MAP, MLLR, CAT, eigenvoices and
# reference-speaker weighting, each from one utterance. WSJCAM0 itself needs --lexicon and --lm.

lexicon=    # Lexicon or Kaldi dict folder, in place of the corpus's own. WSJCAM0: BEEP.
lm=         # ARPA language model; unset, a bigram of the training text. WSJCAM0: bcb05cnp.z.
cmudict=    # WSJCAM0: CMUdict, for the words that BEEP lacks.
microphone= # WSJCAM0: head (the default) or desk.
dev_list=   # WSJCAM0: the ids of the dev utterances.
test_list=  # WSJCAM0: the ids of the test utterances.
open_corpus=speechocean762
settings_of=wsjcam0
if [ ! -f "$(dirname "$0")/../../utils/recipe.sh" ]; then
  echo "Error: $0 needs its utils/ and conf/; copy it with: ivadapt recipe wsjcam0 --copy DIR" >&2
  exit 1
fi
# shellcheck source=utils/recipe.sh
. "$(dirname "$0")/../../utils/recipe.sh"
# shellcheck source=utils/steps.sh
. "$root/utils/steps.sh"
# shellcheck source=utils/cluster_steps.sh
. "$root/utils/cluster_steps.sh"

if stage 1 "Prepare the corpus and its language model" reads data; then
  run prepare-corpus ${lexicon:+--lexicon "$lexicon"} ${lm:+--lm "$lm"} \
    ${cmudict:+--cmudict "$cmudict"} ${microphone:+--microphone "$microphone"} \
    ${dev_list:+--dev-list "$dev_list"} ${test_list:+--test-list "$test_list"} \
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

if stage 6 "Model each training speaker, for eigenvoice and rsw" reads "${adapter_inputs[@]}"; then
  train_on_speakers build-speaker-models speakers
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
