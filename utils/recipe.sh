# shellcheck shell=bash
# The library that every recipes/NAME/run.sh sources. It runs under bash 3.2.
# docs/recipes.md says how to add a stage, and when a stage runs again.
#
#   #!/usr/bin/env bash
#   # This opening comment is the recipe's --help.
#
#   order=2             # Order of the language model.
#   open_corpus=an4
#   . "$(dirname "$0")/../../utils/recipe.sh"
#
#   if stage 1 "Prepare the corpus" reads; then
#     run prepare-corpus "$corpus" "$work/data"
#     run prepare-lang "$work/data/dict" "$work/lang"
#   fi
#   if stage 2 "Estimate the language model" reads data/train/text lang; then
#     mkdir -p "$work/exp"
#     run train-lm --order "$order" "$work/data/train/text" "$work/lang" "$work/exp/lm.arpa"
#   fi
#   finish
#
# Before the library is sourced
#   name=value  # Help.   An assignment with a comment is an option, --name. One whose default is
#                         true or false is a switch.
#   open_corpus=NAME      The recipe needs a corpus, and --download fetches this one.
#   settings_of=NAME      The recipe whose settings serve, if conf/ has none for this folder's name.
#
# Sourcing it sets strict mode, reads the options, locks the work folder, and merges and checks the
# settings (conf/NAME.yaml, then each --config). It gives
#   $work $corpus         Absolute paths. The current folder stays the user's.
#   $config               The merged settings.
#   $encoder              The value of --encoder. If it is set, conf/encoder.yaml and any
#                         conf/encoder_NAME.yaml lie between conf/NAME.yaml and each --config.
#   $recipe_dir $root     The folder of run.sh, and the one that holds conf/ and utils/.
#   stage N TITLE [reads PATH...]
#                         True if the stage must run. It ends at the next `stage`, or at `finish`.
#                         The paths are all that it reads of the work folder, and any other files
#                         that no option names. Without `reads`, it may read anything.
#   run COMMAND ARGS...   An ivadapt command, given --config, and --nj and --scheduler if it takes
#                         them. Its messages also go to log/N-COMMAND.log.
#   ivadapt ARGS...       The bare command.
#   given NAME            True if the option --NAME is on the command line.
#   die MESSAGE           Stop.
#   finish                The last line of a recipe. It prints the table, and what to deploy.
#
# A stage's outputs are what it writes in data*/, lang*/, exp*/, model*/, hyp*/, corpus*/ and
# plots*/, and the report. Write each stage to make its own files, not to edit or append to those of
# an earlier one. Set variables outside the stages, since a skipped stage sets none. Prefer ark: to
# ark,scp:, whose comma cannot be told from one in $work.

set -euo pipefail

die() {
  printf 'Error: %s\n' "$*" >&2
  exit 1
}

ivadapt() {
  "${_ivadapt[@]}" "$@"
}

run() {
  $_dry_run || IVADAPT_RECIPE_PID=$$ ivadapt recipe-step run "$work" "$@"
}

given() {
  case "$_given " in *" ${1//-/_} "*) ;; *) return 1 ;; esac
}

stage() {
  # This runs as the condition of an `if`, where a failure does not stop the script by itself.
  local _verdict _header=("$work" "$1" "$2" "${BASH_LINENO[${#BASH_LINENO[@]} - 2]}")
  if [ -n "$_stop_stage" ] && [ "$1" -gt "$_stop_stage" ]; then
    $_dry_run || ivadapt recipe-step stop "$work" || exit
    _is_running=false
    exit 0
  fi
  # Later variables may be an earlier stage's own, which are unset when that stage is skipped.
  _variables=${_variables:-$(compgen -v)}
  if [ $# -eq 2 ]; then
    _verdict=$(_step stage -- "${_header[@]}") || exit
  elif [ "$3" = reads ]; then
    _verdict=$(_describe_shell | _step stage --declared -- "${_header[@]}" "${@:4}") || exit
  else
    die "stage $1: quote the title, and put the word 'reads' before the paths"
  fi
  ! $_dry_run || printf '%s\n' "$_verdict"
  if [ "$_verdict" = run ]; then _is_running=true; else _is_running=false; fi
  $_is_running
}

finish() {
  _step finish "$work"
  _is_running=false
  ! $_dry_run || exit 0
}

_step() {
  ivadapt recipe-step "$1" ${_scratch:+"--dry-run=$_scratch"} "${@:2}"
}

# Each of the recipe's functions and variables, for the stamp of a stage that uses it.
_describe_shell() {
  local _name _value IFS=$'\n'
  for _name in $(compgen -A function); do
    case $_name in die | ivadapt | run | given | stage | finish) continue ;; esac
    printf 'function\0%s\0' "$_name"
    declare -f "$_name"
    printf '\0'
  done
  for _name in $_variables; do
    case $_name in _* | BASH* | EPOCH* | *RANDOM | SECONDS | LINENO | PPID | PATH) continue ;; esac
    _value="${_name}[*]"
    printf 'variable\0%s\0%s\0' "$_name" "${!_value-}"
  done
}

_on_exit() {
  [ -z "$_scratch" ] || rm -rf "$_scratch"
  ! $_is_running || ivadapt recipe-step abandon "$work"
}

_usage() {
  local index
  printf 'Usage: %s [OPTIONS]\n\n' "${IVADAPT_RECIPE:-$0}"
  sed -n -e '1d' -e '/^#/!q' -e '/^# shellcheck/d' -e 's/^# \{0,1\}//p' "$0"
  printf '\nOptions:\n'
  if [ -n "$open_corpus" ]; then
    _usage_line "--corpus DIR" "The corpus. It is only read."
    _usage_line "--download" "Fetch $open_corpus, into --corpus or else WORK/download."
  fi
  _usage_line "--work DIR" "Where everything is written. [default: $work]"
  _usage_line "--config FILE" "Settings to lay over conf/$_conf.yaml. Repeatable."
  _usage_line "--stage N" "Run stage N and the later ones, even if they are up to date."
  _usage_line "--keep-earlier" "With --stage, accept earlier stages that are out of date."
  _usage_line "--stop-stage N" "Stop after stage N."
  _usage_line "--dry-run" "List the stages that would run, and why. Write nothing."
  _usage_line "--nj N" "Number of local processes. [default: $_nj]"
  _usage_line "--scheduler ADDRESS" "Run on the Dask cluster at this address instead."
  for ((index = 0; index < ${#_names[@]}; index++)); do
    local name=${_names[index]}
    _usage_line "--${name//_/-} ${_kinds[index]}" "${_helps[index]}${!name:+ [default: ${!name}]}"
  done
}

_usage_line() {
  printf '  %-24s %s\n' "$1" "$2"
}

_read_declared_options() {
  local line name pattern='^([a-z][a-z0-9_]*)=.*[[:space:]]# (.*)$'
  _names=() _helps=() _kinds=()
  while IFS= read -r line; do
    case $line in [.]*recipe.sh* | source*recipe.sh*) break ;; esac
    [[ $line =~ $pattern ]] || continue
    name=${BASH_REMATCH[1]}
    _names+=("$name")
    _helps+=("${BASH_REMATCH[2]}")
    case ${!name} in
      true | false) _kinds+=("[true|false]") ;;
      *) _kinds+=(VALUE) ;;
    esac
  done <"$0"
  _names+=(encoder) _kinds+=(VALUE)
  _helps+=("A pretrained encoder in place of cepstra: a hub name, a folder or an .onnx file.")
  _names+=(conditions) _kinds+=("[true|false]")
  _helps+=("Also score under simulated noise, a line, a room and pauses.")
}

# Sets _variable and _kind for an option's name.
_look_up_option() {
  local index name=${1//-/_}
  _variable=_$name _kind=VALUE
  case $name in
    work | corpus) _variable=$name ;;
    config | scheduler) ;;
    stage | stop_stage | nj) _kind=N ;;
    download | keep_earlier | dry_run) _kind="[true|false]" ;;
    *)
      for ((index = 0; index < ${#_names[@]}; index++)); do
        if [ "${_names[index]}" = "$name" ]; then
          _variable=$name _kind=${_kinds[index]}
          return
        fi
      done
      die "--$1 is not an option of this recipe; see --help"
      ;;
  esac
}

_read_options() {
  local name value
  for name in "$@"; do
    case $name in -h | --help) _usage && exit 0 ;; esac
  done
  while [ $# -gt 0 ]; do
    case $1 in --?*) ;; *) die "'$1' is not an option; see --help" ;; esac
    name=${1#--}
    name=${name%%=*}
    _look_up_option "$name"
    if [ "$1" != "--$name" ]; then
      value=${1#*=}
    elif [ "$_kind" = "[true|false]" ] && [ "${2-}" != true ] && [ "${2-}" != false ]; then
      value=true
    else
      [ $# -gt 1 ] || die "--$name needs a value"
      shift
      value=$1
    fi
    shift
    _set_option "$name" "$value"
    _given+=" ${name//-/_}"
  done
  [ "$_nj" -ge 1 ] || die "--nj must be at least 1"
  [ -n "$_stage" ] || ! $_keep_earlier || die "--keep-earlier needs --stage"
  if [ "${_stage:-0}" -gt "${_stop_stage:-${_stage:-0}}" ]; then
    die "--stage $_stage comes after --stop-stage $_stop_stage, so nothing would run"
  fi
}

_set_option() {
  local value=$2
  case $_kind in
    N) case $value in '' | *[!0-9]*) die "--$1 takes a whole number, not '$value'" ;; esac ;;
    VALUE) case $value in \~/*) value=$HOME/${value#??} ;; esac ;;
    *) case $value in true | false) ;; *) die "--$1 takes true or false, not '$value'" ;; esac ;;
  esac
  if [ "$_variable" = _config ]; then
    _settings+=("--settings=$value")
  else
    printf -v "$_variable" '%s' "$value"
  fi
}

_settle_paths() {
  [ -n "$work" ] || die "--work needs a folder"
  if [ -z "$open_corpus" ] && $_download; then
    die "this recipe has no corpus to download"
  elif [ -z "$corpus" ] && $_download; then
    corpus=$work/download/$open_corpus
  elif [ -z "$corpus" ] && [ -n "$open_corpus" ]; then
    die "give --corpus DIR, or --download to fetch $open_corpus; see --help"
  elif [ -n "$corpus" ] && [ ! -e "$corpus" ] && ! $_download; then
    die "$corpus: no such corpus; check --corpus"
  fi
  case $work in /*) ;; *) work=$PWD/$work ;; esac
  case $corpus in /* | '') ;; *) corpus=$PWD/$corpus ;; esac
  work=${work%/}
  # shellcheck disable=SC2034  # for run.sh
  config=$work/merged-config.yaml
}

_find_ivadapt() {
  if [ -n "${IVADAPT_PYTHON:-}" ]; then # set by `ivadapt recipe`
    _ivadapt=("$IVADAPT_PYTHON" -P -m ivadapt)
  elif type -P ivadapt >/dev/null; then
    _ivadapt=("$(type -P ivadapt)")
  elif [ -x "${copied_with:-}" ]; then # set by `ivadapt recipe --copy`
    _ivadapt=("$copied_with" -P -m ivadapt)
  elif [ -f "$root/utils/setup.sh" ]; then
    bash "$root/utils/setup.sh" demo
    _ivadapt=("$root/.venv/bin/python" -P -m ivadapt)
  else
    die "ivadapt is not on PATH; install it, or activate the environment that has it"
  fi
}

_start() {
  local index name arguments=()
  for name in "$_conf" ${_small:+"${_conf}_small"} ${encoder:+encoder "encoder_$_conf"}; do
    [ ! -f "$root/conf/$name.yaml" ] || arguments+=("--defaults=$root/conf/$name.yaml")
  done
  for ((index = 0; index < ${#_names[@]}; index++)); do
    name=${_names[index]}
    arguments+=("--option=$name=${!name}")
  done
  [ -z "$_stage" ] || arguments+=("--first-stage=$_stage")
  ! $_keep_earlier || arguments+=(--keep-earlier)

  trap _on_exit EXIT
  if $_dry_run; then
    # A recipe that starts again with `exec` finds the same folder.
    _scratch=${TMPDIR:-/tmp}/ivadapt-dry-run.$$
    [ -O "$_scratch" ] || mkdir -m 700 "$_scratch"
    # shellcheck disable=SC2034  # for run.sh
    config=$_scratch/merged-config.yaml
  else
    [ -d "$work/.stages" ] && [ -d "$work/log" ] || ivadapt recipe-step make-folder "$work" "$corpus"
    # The lock is taken on this descriptor, so the system frees it however the run ends.
    exec 9>>"$work/.stages/lock"
  fi
  _step start "$work" --lock=9 --pid=$$ --corpus="$corpus" --nj="$_nj" \
    --scheduler="$_scheduler" --script="$recipe_dir/${0##*/}" --utils="$root/utils" \
    ${arguments[@]+"${arguments[@]}"} ${_settings[@]+"${_settings[@]}"}
  ! $_download || $_dry_run || ivadapt download-corpus "$open_corpus" "$corpus"
}

recipe_dir=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd)
root=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/.." && pwd)
recipe_name=${recipe_name:-${recipe_dir##*/}}
_conf=$recipe_name
[ -f "$root/conf/$_conf.yaml" ] || _conf=${settings_of:-$_conf}
open_corpus=${open_corpus:-}
# shellcheck disable=SC2034  # for steps.sh
corpus='' encoder='' conditions=true
# `ivadapt recipe` runs scripts that lie inside the installed package.
if [ -n "${IVADAPT_RECIPE:-}" ]; then work=$PWD/work/$recipe_name; else work=$recipe_dir/work; fi
_nj=$( (unset OMP_NUM_THREADS && nproc) 2>/dev/null || getconf _NPROCESSORS_ONLN)
[ "$_nj" -le 8 ] || _nj=8
_stage='' _stop_stage='' _scheduler='' _download=false _keep_earlier=false _settings=()
_dry_run=false _scratch='' _given='' _variables='' _is_running=false
# A recipe that finds its corpus small starts again with this set, for conf/NAME_small.yaml.
_small=${IVADAPT_SMALL_CORPUS:-}

_read_declared_options
_read_options "$@"
_settle_paths
_find_ivadapt
# Dev is heard by several steps, and a stage may be run again.
[ -z "$encoder" ] || export IVADAPT_ENCODER_CACHE=${IVADAPT_ENCODER_CACHE:-$work/encoder-cache}
_start
