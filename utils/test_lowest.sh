#!/usr/bin/env bash
# Run the tests on the lowest version of each dependency that pyproject.toml allows.
#
# Usage: utils/test_lowest.sh [PYTEST_ARGUMENTS]
# The environment is .venv-lowest. Old releases have no wheels for new Pythons, so it is made with
# python3.11, or with PYTHON if that is set.
set -euo pipefail

CDPATH='' cd -- "$(dirname -- "$0")/.."
venv=$PWD/.venv-lowest
[ -x "$venv/bin/python" ] || "${PYTHON:-python3.11}" -m venv "$venv"

# Each bound is taken as an exact version, so it must name a real release.
grep -o '"[a-z][A-Za-z0-9_.-]*>=[0-9.]*' pyproject.toml | sed 's/^"//; s/>=/==/' >"$venv/lowest.txt"
"$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile \
  --constraint "$venv/lowest.txt" --editable '.[dev]'

export PATH=$venv/bin:$PATH IVADAPT_PYTHON=$venv/bin/python NUMBA_CACHE_DIR=$venv/kernels
exec python -m pytest "$@"
