#!/usr/bin/env bash
# Conversational telephone speech: irrelevant variability normalisation (IVN) and online
# adaptation, beside MLLR and CMLLR-based adaptive training.
#
# The corpus is Switchboard-1 with Hub5 2000, or any other that prepare-corpus reads.
# speechocean762 is first turned into simulated calls.

simulate=true # Pass speechocean762 through simulated telephone lines.
sizes=auto    # paper, small, or auto: the paper's if the corpus has 1,000 calls or more.
open_corpus=speechocean762
settings_of=switchboard
if [ ! -f "$(dirname "$0")/../../utils/recipe.sh" ]; then
  echo "Error: $0 needs its utils/ and conf/; copy it with: ivadapt recipe switchboard --copy DIR" >&2
  exit 1
fi
# shellcheck source=utils/recipe.sh
. "$(dirname "$0")/../../utils/recipe.sh"
# shellcheck source=utils/steps.sh
. "$root/utils/steps.sh"

exp=$work/exp
model=$exp/tri2/final.mdl
# Adaptive training retrains the Gaussians, so it must hear all that the baseline heard.
feats=ark:$exp/perturbed-feats.ark
alignments=ark:$exp/tri2/ali.ark

if [ "$sizes" = auto ]; then
  calls=$(find -L "$corpus" -iname 'sw*.sph' 2>/dev/null | wc -l) || true
  if [ "$calls" -ge 1000 ]; then sizes=paper; else sizes=small; fi
fi
case $sizes in
  paper) ;;
  # Start again with the small sizes beneath the user's own settings.
  small) IVADAPT_SMALL_CORPUS=1 exec "$BASH" "$0" "$@" --sizes paper ;;
  *) die "--sizes takes paper, small or auto, not '$sizes'" ;;
esac

if stage 1 "Prepare the corpus and its language model" reads data; then
  layout=$(run prepare-corpus --print-layout "$corpus")
  if $simulate && [ "$layout" = speechocean762 ]; then
    run simulate-calls "$corpus" "$work/corpus"
    run prepare-corpus --layout switchboard "$work/corpus" "$work/data"
  elif $simulate && given simulate; then
    die "--simulate is for speechocean762, and $corpus has the layout $layout; leave it out"
  else
    run prepare-corpus "$corpus" "$work/data"
  fi
  prepare_language
fi

if stage 2 "Compute PLP features" reads data/train; then
  compute_training_features
fi

if stage 3 "Train the unadapted recogniser" reads "${training_inputs[@]}"; then
  train_recognizer
fi

if stage 4 "Build the graph, and tune the search on dev" reads "${search_inputs[@]}"; then
  prepare_search
fi

if stage 5 "Train the sniffing codebooks, IVN, and a speaker-adaptive model on top" \
  reads "${adapter_inputs[@]}"; then
  mkdir -p "$exp/ivn" "$adapters"
  run train-sniff-codebooks "$(channel_feats)" "$exp/ivn/codebooks.ark"
  run train-ivn --write-model "$exp/ivn/final.mdl" --write-cycles "$exp/ivn/cycles" \
    "$model" "$feats" "$alignments" "$exp/ivn/codebooks.ark" "$adapters/ivn.ark"
  sniffed=$exp/ivn/feats.ark
  run transform-feats --model "$model" --method ivn --adapter "$adapters/ivn.ark" \
    "$feats" "ark:$sniffed"
  run train-fmllr-bases --silence-phones "$(silence_phones)" --spk2utt "$exp/perturbed/spk2utt" \
    "$exp/ivn/final.mdl" "ark:$sniffed" "$alignments" "$adapters/ivn-sat.ark"
  rm "$sniffed"
fi

if stage 6 "CMLLR-based adaptive training" reads "${adapter_inputs[@]}"; then
  run train-cmllr-at "$model" "$feats" "$alignments" "$adapters/cmllr-at.ark"
fi

# Rescoring one set of unadapted lattices costs far less than decoding after every cycle.
if stage 7 "Measure each cycle of IVN training on dev" \
  reads data/dev exp/{front-end,tri2,graph,search.yaml,ivn}; then
  if [ -d "$work/data/dev" ]; then
    dev=$work/data/dev out=$exp/ivn/dev segments=
    if [ -f "$dev/segments" ]; then segments=$dev/segments; fi
    mkdir -p "$out"
    run_on_dev compute-feats --config "$exp"/front-end/*.conf ${segments:+--segments "$segments"} \
      "scp:$dev/wav.scp" "ark:$out/raw.ark"
    run transform-feats --front-end "$exp/tri2" --utt2spk "$dev/utt2spk" \
      "ark:$out/raw.ark" "ark:$out/feats.ark"
    run decode --config "$exp/search.yaml" --lattice-beam 4 --lattices "ark:$out/lattices.ark" \
      --words "$exp/graph/words.txt" \
      "$model" "$exp/graph/HCLG.fst" "ark:$out/feats.ark" "$out/si.txt"
    grep -E '^(acoustic-scale|word-ins-penalty|mbr):' "$exp/search.yaml" >"$out/weights.yaml"
    curve=$'# ivadapt curve 1\ncycle\tdev word error rate (%)'
    for ((cycle = 0; ; cycle++)); do
      [ -f "$exp/ivn/cycles/$cycle.ark" ] || break
      run rescore --config "$out/weights.yaml" --words "$exp/graph/words.txt" \
        --method ivn --adapter "$exp/ivn/cycles/$cycle.ark" \
        "$model" "ark:$out/lattices.ark" "ark:$out/feats.ark" "$out/$cycle.txt"
      rate=$(ivadapt score --mode all "$dev/text" "$out/$cycle.txt" | awk '/^%WER/ { print $2 }')
      curve+=$'\n'$cycle$'\t'$rate
    done
    printf '%s\n' "$curve" >"$exp/ivn/dev.curve.tsv"
    rm "$out/raw.ark" "$out/feats.ark" "$out/lattices.ark"
  fi
fi

# A set with a GLM is scored by sclite, which needs the words' times.
if stage 8 "Recognise the held-out sides with every system" reads "${model_inputs[@]}"; then
  make_model
  if [ -f "$work/data/test/glm" ] || [ -f "$work/data/dev/glm" ]; then
    recognize_held_out_sets --ctm
  else
    recognize_held_out_sets
  fi
fi

if stage 9 "Recognise under simulated conditions" reads "${condition_inputs[@]}"; then
  recognize_under_conditions
fi

if stage 10 "Report" reads "${report_inputs[@]}"; then
  run report "$work" >/dev/null
fi
finish
