#!/bin/bash
# Fit a model on a SLURM cluster: index -> pass 1 -> reweight -> pass 2 -> solve, each waiting for the last.
#
#   submit.sh FOLDER SHARDS LAG INPUT... [--top FILE] [--features SPEC] [--basis SPEC] [--skip N] ...
#
# The options are those of `koopstream accumulate`. With `--basis learned`, one more job learns the basis.
# The model appears as FOLDER/model.h5. After a failure, the same command does only what is still missing.
#
# Set the queue with sbatch's own variables, such as SBATCH_PARTITION and SBATCH_TIMELIMIT, and with these:
#   CPUS          the cores of each job (default: 8)
#   NOTICE        how many seconds before its time limit a shard returns to the queue (default: 120)
#   PASS_OPTIONS  further options of both passes, such as "--precision mixed"
set -euo pipefail

fail() {
    echo "$1" >&2
    exit "${2:-1}"
}

if (($# < 4)) || [[ ! $2 =~ ^[1-9][0-9]*$ ]]; then
    fail "usage: $0 FOLDER SHARDS LAG INPUT... [options of koopstream accumulate]" 2
fi
folder=$1 shards=$2 lag=$3
shift 3
step=$(dirname "$0")/step.sh
export PASS_OPTIONS=${PASS_OPTIONS:-}

# A job array has a largest size, so more shards than that go into several arrays.
array_size=1001
while read -r limit; do
    if [[ $limit == MaxArraySize* ]] || ((${limit##*[ =]} < array_size)); then array_size=${limit##*[ =]}; fi
done < <(scontrol show config 2>/dev/null | grep -oE 'MaxArraySize *= *[0-9]+|max_array_tasks=[0-9]+')
((array_size)) || fail "This cluster allows no job arrays. Run koopstream fit with --checkpoint in one job."

# Finished steps are skipped, so they must be steps of this very run. The folder may have moved, so
# the first line is not compared. The index step checks that the data and the features are the same.
mkdir -p "$folder"/{first,second,logs}
settings=$(printf '%s\n' "$PWD" "$shards" "$lag" "$PASS_OPTIONS" "$@")
if [[ -e $folder/settings && $(tail -n +2 "$folder/settings") != "$(tail -n +2 <<<"$settings")" ]]; then
    fail "$folder holds a run with other arguments. Choose another folder."
fi
if [[ -s $folder/jobs ]] && squeue --noheader --user="$(id -un)" --format=%F 2>/dev/null | grep -xFf "$folder/jobs" >/dev/null; then
    fail "The jobs of $folder are still in the queue. Wait for them, or run: xargs scancel <'$folder/jobs'"
fi
echo "$settings" >"$folder/settings"
: >"$folder/jobs"

steps=(index first reweight second solve)
if [[ " $* $PASS_OPTIONS " =~ \ --basis[\ =]+learned[:\ ] ]]; then steps=(index basis "${steps[@]:1}"); fi

after=
for name in "${steps[@]}"; do
    options=(--parsable --export=ALL --requeue --open-mode=append --signal="B:USR1@${NOTICE:-120}")
    options+=(--job-name="koopstream-$name" --cpus-per-task="${CPUS:-8}" --output="$folder/logs/$name-%j.log")
    if [[ $after ]]; then options+=(--dependency="afterok$after" --kill-on-invalid-dep=yes); fi
    after='' count=1 array=()
    if [[ $name == first || $name == second ]]; then count=$shards; fi
    for ((first = 0; first < count; first += array_size)); do
        size=$((count - first < array_size ? count - first : array_size))
        if [[ $name == first || $name == second ]]; then array=(--array="0-$((size - 1))"); fi
        if ! job=$(FIRST_SHARD=$first sbatch "${options[@]}" ${array[@]+"${array[@]}"} "$step" "$name" "$folder" "$shards" "$lag" "$@"); then
            if [[ -s $folder/jobs ]]; then xargs scancel <"$folder/jobs"; fi
            rm "$folder/jobs"
            if [[ ! -e $folder/index.json ]]; then rm "$folder/settings"; fi
            fail "The queue refused the step '$name', so the earlier steps were cancelled. Fewer shards may help."
        fi
        job=${job%%;*} # sbatch may append the cluster's name.
        echo "$job" >>"$folder/jobs"
        echo "$name: job $job"
        after+=:$job
    done
done
