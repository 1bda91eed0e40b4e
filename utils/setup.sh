#!/usr/bin/env bash
# Install the checkout into .venv, unless that is already done.
#
# Usage: utils/setup.sh [EXTRA]     EXTRA is demo (the default), cluster, encoder, serve, dev or peers.
# Set PYTHON to choose the interpreter.
set -euo pipefail

extra=${1:-demo}
case $extra in
  demo | cluster | dev | encoder | peers | serve) ;;
  *) sed -n '2,5s/^# \{0,1\}//p' "$0" >&2 && exit 2 ;;
esac
CDPATH='' cd -- "$(dirname -- "$0")/.."

# An editable install holds the checkout's path, so a moved checkout is set up again.
stamp=.venv/installed-$extra
wanted="$(cksum <pyproject.toml) $(pwd -P)"
if [ -x .venv/bin/python ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then
  exit 0
fi

find_python() {
  local python
  for python in "${PYTHON:-python3}" python3.13 python3.12 python3.11 python; do
    if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      printf '%s\n' "$python"
      return
    fi
  done
  echo "Error: Python 3.11 or newer is needed; put it on PATH, or name it in PYTHON" >&2
  return 1
}

echo "Setting up $PWD/.venv" >&2
if ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
  python=$(find_python)
  if ! "$python" -m venv --clear .venv >&2; then
    echo "Error: $python could not make .venv; on Debian or Ubuntu, install python3-venv" >&2
    exit 1
  fi
fi
# Compiling every module of every dependency takes longer than the rest of the install.
.venv/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
  --editable ".[$extra]" >&2
# Where Python may not cache them on first use, every command would start a second later.
if .venv/bin/python -c 'import sys; sys.exit(not sys.dont_write_bytecode)'; then
  # The large packages that only a few tests import are not worth it.
  unused='site-packages/(.*/tests|torch|transformers|sympy|networkx|openai|selenium|sklearn|mypyc?)/'
  .venv/bin/python -m compileall -qq -j 0 -x "$unused" .venv/lib ivadapt || true
fi
printf '%s\n' "$wanted" >"$stamp"
if [ "$extra" = peers ]; then cp "$stamp" .venv/installed-dev; fi # it holds all of dev
