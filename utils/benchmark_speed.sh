#!/usr/bin/env bash
# Time ivadapt against Kaldi's own decoder; docs/speed.md has the method.
#
# Usage: utils/benchmark_speed.sh [OPTIONS] KALDI_EXP SPEECHOCEAN762
# The options are those of benchmark_speed.py (--help). Kaldi is installed if it is missing.
set -euo pipefail

root=$(CDPATH='' cd -- "$(dirname -- "$0")/.." && pwd)
if command -v ivadapt >/dev/null; then
  python=$(dirname -- "$(command -v ivadapt)")/python
else
  "$root/utils/setup.sh"
  python=$root/.venv/bin/python
fi

KALDI_BIN=$("$root/utils/setup_kaldi.sh")
export KALDI_BIN
exec "$python" "$root/utils/benchmark_speed.py" "$@"
