#!/usr/bin/env bash
# Set up .venv and run the tests. Arguments go to pytest: utils/test.sh tests/io -k gzip
set -euo pipefail

CDPATH='' cd -- "$(dirname -- "$0")/.."
utils/setup.sh dev
export PATH=$PWD/.venv/bin:$PATH
# A file's tests stay on one process, so that its costly fixtures are made once.
exec python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder "$@"
