#!/usr/bin/env bash
# Print the folder of Kaldi's programs, for the tests and benchmarks that compare with them.
#
# Usage: export KALDI_BIN=$(utils/setup_kaldi.sh)
# They are looked for in KALDI_BIN and on PATH. Failing that, micromamba installs conda-forge's
# build into .venv-kaldi.
set -euo pipefail

root=$(CDPATH='' cd -- "$(dirname -- "$0")/.." && pwd)
prefix=$root/.venv-kaldi
if ! found=$(PATH=${KALDI_BIN:+$KALDI_BIN:}$PATH:$prefix/bin command -v gmm-latgen-faster); then
  if ! command -v micromamba >/dev/null; then
    echo "Error: Kaldi's programs are not on PATH; name their folder in KALDI_BIN," \
      "or install micromamba, which can fetch them" >&2
    exit 1
  fi
  echo "Installing Kaldi into $prefix" >&2
  micromamba create --yes --quiet --prefix "$prefix" --channel conda-forge 'kaldi=*=cpu*' >&2
  found=$prefix/bin/gmm-latgen-faster
fi
dirname -- "$found"
