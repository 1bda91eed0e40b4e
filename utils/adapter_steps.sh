# shellcheck shell=bash disable=SC2154
# The steps that train per-utterance adapters. Source it after steps.sh.

# COMMAND NAME trains $adapters/NAME.ark on the training speakers and their copies.
train_on_utterances() {
  local exp=$work/exp
  mkdir -p "$adapters"
  run "$1" --silence-phones "$(silence_phones)" \
    "$exp/tri2/final.mdl" "ark:$exp/perturbed-feats.ark" "ark:$exp/tri2/ali.ark" "$adapters/$2.ark"
}

# The second method of the chain learns from the training set as the first leaves it.
train_chain() {
  local exp=$work/exp warped=$work/exp/vtln data=$work/data/train
  if has_distorted_copies; then data=$exp/perturbed; fi
  mkdir -p "$adapters"
  run train-vtln --silence-phones "$(silence_phones)" --normalized "$warped" \
    "$data" "$exp/tri2" "ark:$exp/tri2/ali.ark" "$adapters/vtln.ark"
  run train-fmllr-bases --silence-phones "$(silence_phones)" \
    "$warped/final.mdl" "ark:$warped/feats.ark" "ark:$warped/ali.ark" "$adapters/vtln-fmllr.ark"
}
