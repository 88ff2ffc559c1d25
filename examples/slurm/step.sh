#!/bin/bash
# One job of the chain that submit.sh sets up.
set -euo pipefail
name=$1 folder=$2 shards=$3 lag=$4 checkpoint=
shift 4

# USR1 comes shortly before the time limit. A step that has a checkpoint saves it, and returns to the queue.
requeue() {
    if [[ ${pid:-} ]]; then
        kill -TERM "$pid" || true
        wait "$pid" || true
    fi
    if ((SECONDS < 60 && ${SLURM_RESTART_COUNT:-0} >= 5)); then
        echo "The time limit leaves this job no time to work. Raise it, and submit again." >&2
        exit 1
    fi
    # One task of an array has the number of the whole array as its SLURM_JOB_ID.
    scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_JOB_ID:+_$SLURM_ARRAY_TASK_ID}"
    exit 1
}
case $name in
basis | first | second) trap requeue USR1 ;;
*) trap '' USR1 ;;
esac

# Each option goes to the steps that take it. An index holds no code, so all of them get the features.
indexing=() reading=() stride=() basis=()
# shellcheck disable=SC2086 # PASS_OPTIONS is split into words on purpose.
set -- "$@" $PASS_OPTIONS
while (($#)); do
    case $1 in
    --*=*) option=("${1%%=*}" "${1#*=}") && shift ;;
    --progress | --no-* | [!-]*) option=("$1") && shift ;;
    *) if [[ ${2:---} == --* ]]; then option=("$1") && shift; else option=("$1" "$2") && shift 2; fi ;;
    esac
    case ${option[0]} in
    --features)
        if [[ " ${reading[*]:-} --" == *" ${option[*]} --"* ]]; then continue; fi # It is in PASS_OPTIONS too.
        indexing+=("${option[@]}") reading+=("${option[@]}")
        ;;
    --top | --datasets | --columns | --parts | [!-]*) indexing+=("${option[@]}") ;;
    --basis) basis=("${option[@]}") ;;
    --stride) stride=("${option[@]}") ;;
    *) reading+=("${option[@]}") ;;
    esac
done
input=("$folder/index.json" --lag "$lag" ${reading[@]+"${reading[@]}"})
if [[ ${basis[1]:-} =~ ^learned(:([0-9]+))?$ ]]; then
    cells=${BASH_REMATCH[2]} basis=()
    if [[ $name == first || $name == second ]]; then basis=(--basis "$folder/basis.h5"); fi
fi
input+=(${basis[@]+"${basis[@]}"})

case $name in
index)
    koopstream index "${indexing[@]}" -o "$folder/index.json"
    # Finished steps are skipped below, so the data and the features must still be theirs. The checkpoint
    # of one tiny shard remembers both, and refuses others.
    if [[ ! -e $folder/basis.h5 && -z $(ls "$folder/first") ]]; then rm -f "$folder/identity"; fi
    if ! koopstream accumulate "${input[@]}" --shard 0/100000 --checkpoint "$folder/identity" -o "$folder/trial.h5"; then
        echo "If the data or the features have changed, submit with another folder." >&2
        exit 1
    fi
    rm "$folder/trial.h5"
    exit
    ;;
basis)
    output=$folder/basis.h5 checkpoint=$folder/basis.checkpoint
    command=(basis "${input[@]}" ${cells:+--cells "$cells"})
    ;;
reweight) output=$folder/weights.h5 command=(reweight "$folder/first") ;;
solve) output=$folder/model.h5 command=(solve "$folder/second") ;;
first | second)
    shard=$((${FIRST_SHARD:-0} + SLURM_ARRAY_TASK_ID))
    output=$folder/$name/$shard.h5 checkpoint=$folder/$name-$shard.checkpoint
    command=(accumulate "${input[@]}" ${stride[@]+"${stride[@]}"} --shard "$shard/$shards")
    if [[ $name == second ]]; then command+=(--weights "$folder/weights.h5" --symmetric); fi
    ;;
esac

# An output appears whole or not at all, so one that exists is finished.
if [[ ! -e $output ]]; then
    # In the background, because bash runs no trap while it waits for a foreground command.
    koopstream "${command[@]}" ${checkpoint:+--checkpoint "$checkpoint"} -o "$output" &
    pid=$!
    wait $pid
fi
if [[ $checkpoint ]]; then rm -f "$checkpoint" "$checkpoint".*; fi
