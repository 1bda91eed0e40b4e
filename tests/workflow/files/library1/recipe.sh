# shellcheck shell=bash
# The library that every recipes/NAME/run.sh sources. It runs under bash 3.2.
#
#   #!/usr/bin/env bash
#   # This opening comment is the recipe's --help.
#
#   order=2             # Order of the language model.
#   simulate=true       # Pass the audio through telephone channels.
#   open_corpus=an4
#   . "$(dirname "$0")/../../utils/recipe.sh"
#
#   if stage 1 "Prepare the corpus"; then
#     run prepare-corpus "$corpus" "$work/data"
#   fi
#   if stage 2 "Estimate the language model"; then
#     run train-lm --order "$order" "$work/data/train/text" "$work/lang" "$work/exp/lm.arpa"
#   fi
#   finish
#
# Before the library is sourced
#   name=value  # Help.   An assignment with a comment is an option, --name. One whose default is
#                         true or false is a switch.
#   open_corpus=NAME      The recipe needs a corpus, and --download fetches this one.
#
# Sourcing it sets strict mode, reads the options, locks the work folder, and merges and checks the
# settings (conf/NAME.yaml, then each --config). It gives
#   $work $corpus         Absolute paths. The current folder stays the user's.
#   $config               The merged settings.
#   $encoder              The value of --encoder. If it is set, conf/encoder.yaml and any
#                         conf/encoder_NAME.yaml lie between conf/NAME.yaml and each --config.
#   $recipe_dir $root     The folder of run.sh, and the one that holds conf/ and utils/.
#   stage N TITLE         True if the stage must run. It ends at the next `stage`, or at `finish`.
#   run COMMAND ARGS...   An ivadapt command, given --config, and --nj and --scheduler if it takes
#                         them. Its messages also go to log/N-COMMAND.log.
#   ivadapt ARGS...       The bare command.
#   die MESSAGE           Stop.
#   finish                The last line of a recipe. It prints results.tsv as a table.
#
# A finished stage is skipped only if all of these are as they were when it ran
#   - the earlier stages, the version of ivadapt, and the names, sizes and times of the corpus's
#     files and of the audio named by any wav.scp that the stage wrote;
#   - run.sh up to the next `if stage`, its local/ folder, and the shared scripts that it names;
#   - each option that this code mentions, and the file or folder that the option names;
#   - the sections of the settings that its `run` lines used, and the files that they name;
#   - its outputs: what it wrote in data*/, lang*/, exp*/, model*/, hyp*/ and corpus*/, and
#     results.tsv and report.html.
# Otherwise its outputs and those of all later stages are removed before it runs. An interrupted
# stage whose inputs still match keeps its files, so that a trainer finds its checkpoint.
#
# So write each stage to make its own files, not to edit or append to those of an earlier one. Set
# variables outside the stages, since a skipped stage sets none. Prefer ark: to ark,scp:, whose
# comma cannot be told from one in $work.

set -euo pipefail

die() {
  printf 'Error: %s\n' "$*" >&2
  exit 1
}

ivadapt() {
  "${_ivadapt[@]}" "$@"
}

run() {
  ivadapt recipe-step run "$work" "$@"
}

stage() {
  # This runs as the condition of an `if`, where a failure does not stop the script by itself.
  local number=$1 title=$2 verdict
  local line=${BASH_LINENO[${#BASH_LINENO[@]} - 2]}
  if [ -n "$_stop_stage" ] && [ "$number" -gt "$_stop_stage" ]; then
    ivadapt recipe-step stop "$work" || exit
    exit 0
  fi
  verdict=$(ivadapt recipe-step stage -- "$work" "$number" "$title" "$line") || exit
  [ "$verdict" = run ]
}

finish() {
  ivadapt recipe-step finish "$work"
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
  _usage_line "--config FILE" "Settings to lay over conf/$recipe_name.yaml. Repeatable."
  _usage_line "--stage N" "Run stage N and the later ones, even if they are up to date."
  _usage_line "--keep-earlier" "With --stage, accept earlier stages that are out of date."
  _usage_line "--stop-stage N" "Stop after stage N."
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
    download | keep_earlier) _kind="[true|false]" ;;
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
  done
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
  for name in "$recipe_name" ${_small:+"${recipe_name}_small"} \
    ${encoder:+encoder "encoder_$recipe_name"}; do
    [ ! -f "$root/conf/$name.yaml" ] || arguments+=("--defaults=$root/conf/$name.yaml")
  done
  for ((index = 0; index < ${#_names[@]}; index++)); do
    name=${_names[index]}
    arguments+=("--option=$name=${!name}")
  done
  [ -z "$_stage" ] || arguments+=("--first-stage=$_stage")
  ! $_keep_earlier || arguments+=(--keep-earlier)

  ivadapt recipe-step make-folder "$work" "$corpus"
  # The lock is taken on this descriptor, so the system frees it however the run ends.
  exec 9>>"$work/.stages/lock"
  ivadapt recipe-step start "$work" --lock=9 --pid=$$ --corpus="$corpus" --nj="$_nj" \
    --scheduler="$_scheduler" --script="$recipe_dir/${0##*/}" --utils="$root/utils" \
    ${arguments[@]+"${arguments[@]}"} ${_settings[@]+"${_settings[@]}"}
  ! $_download || ivadapt download-corpus "$open_corpus" "$corpus"
}

recipe_dir=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd)
root=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/.." && pwd)
recipe_name=${recipe_name:-${recipe_dir##*/}}
open_corpus=${open_corpus:-}
# shellcheck disable=SC2034  # for steps.sh
corpus='' encoder='' conditions=true
# `ivadapt recipe` runs scripts that lie inside the installed package.
if [ -n "${IVADAPT_RECIPE:-}" ]; then work=$PWD/work/$recipe_name; else work=$recipe_dir/work; fi
_nj=$( (unset OMP_NUM_THREADS && nproc) 2>/dev/null || getconf _NPROCESSORS_ONLN)
[ "$_nj" -le 8 ] || _nj=8
_stage='' _stop_stage='' _scheduler='' _download=false _keep_earlier=false _settings=()
# A recipe that finds its corpus small starts again with this set, for conf/NAME_small.yaml.
_small=${IVADAPT_SMALL_CORPUS:-}

_read_declared_options
_read_options "$@"
[ "$_nj" -ge 1 ] || die "--nj must be at least 1"
_settle_paths
_find_ivadapt
# Dev is heard by several steps, and a stage may be run again.
[ -z "$encoder" ] || export IVADAPT_ENCODER_CACHE=${IVADAPT_ENCODER_CACHE:-$work/encoder-cache}
_start
