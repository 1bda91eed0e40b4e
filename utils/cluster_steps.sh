# shellcheck shell=bash disable=SC2154
# The steps of the cluster-model experiments. Source it after steps.sh.

# COMMAND NAME [OPTIONS] writes $adapters/NAME.ark from all the speakers that tri2 heard.
train_on_speakers() {
  local command=$1 name=$2 exp=$work/exp
  shift 2
  mkdir -p "$adapters"
  run "$command" ${1+"$@"} --spk2utt "$exp/perturbed/spk2utt" "$exp/tri2/final.mdl" \
    "ark:$exp/perturbed-feats.ark" "ark:$exp/tri2/ali.ark" "$adapters/$name.ark"
}

# The published dictionary and the tuned one. exp/NAME.txt lists who fell into each cluster.
build_cluster_dictionaries() {
  local exp=$work/exp
  local feats=$exp/mono-feats.ark aligned=$exp/mono-copies
  run transform-feats --front-end "$exp/mono" --utt2spk "$exp/perturbed/utt2spk" \
    "ark:$exp/perturbed/raw.ark" "ark:$feats"
  run align-copies "$exp/perturbed" "$work/lang" "$exp/mono" "$aligned"
  train_on_speakers build-cluster-dict clusters-published --section published \
    --mono-model "$exp/mono/final.mdl" --mono-feats "ark:$feats" \
    --mono-ali "ark:$aligned/ali.ark" >"$exp/clusters-published.txt"
  rm -r "$feats" "$aligned"
  train_on_speakers build-cluster-dict clusters >"$exp/clusters.txt"
}

# Every system on dev and test, keeping the parameters that the plot needs.
recognize_with_clusters() {
  local plotted=
  if grep -qx '  cluster-omp-ml:' "$work/model/model.yaml"; then plotted=cluster-omp-ml; fi
  recognize_held_out_sets ${plotted:+--keep-params "$plotted"}
}

plot_cluster_weights() {
  local params=$work/hyp/test/cluster-omp-ml.params.ark
  local plot=$work/plots/sparse-coefficients-against-ml-weights.svg
  if [ -f "$params" ]; then
    mkdir -p "$work/plots"
    run plot-cluster-weights "ark:$params" "$plot"
  fi
}
