#!/usr/bin/env bash
# Time ivadapt against Kaldi's C++ decoder; docs/speed.md has the method.
#
# Usage: utils/benchmark_speed.sh [OPTIONS] KALDI_EXP SPEECHOCEAN762
# The options are those of benchmark_speed.py (--help). Without --peer, Kaldi's decoder is
# installed into .venv/peer, because it needs an older kaldifst than ivadapt does.
set -euo pipefail

root=$(CDPATH='' cd -- "$(dirname -- "$0")/.." && pwd)
if command -v ivadapt >/dev/null; then
  python=$(dirname -- "$(command -v ivadapt)")/python
else
  "$root/utils/setup.sh"
  python=$root/.venv/bin/python
fi

for argument in "$@"; do
  case $argument in
    --peer | --peer=* | --help) exec "$python" "$root/utils/benchmark_speed.py" "$@" ;;
  esac
done

peer=$root/.venv/peer
if ! "$peer/bin/python" -c 'import kaldi_hmm_gmm, numpy' 2>/dev/null; then
  "$python" -m venv --clear "$peer"
  "$peer/bin/python" -m pip install --quiet --disable-pip-version-check \
    kaldi-hmm-gmm==1.1.4 kaldifst==1.7.17 numpy >&2
fi
exec "$python" "$root/utils/benchmark_speed.py" --peer "$peer" "$@"
