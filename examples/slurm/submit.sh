#!/bin/bash
# Fit a model on a SLURM cluster: index -> pass 1 -> reweight -> pass 2 -> solve, each waiting for the last.
#
#   submit.sh FOLDER SHARDS LAG INPUT... [--top FILE] [--features SPEC] [--datasets ...] [--columns ...]
#
# The model appears as FOLDER/model.h5. After a failure, the same command does only what is still missing.
# Set the queue with sbatch's own variables, such as SBATCH_PARTITION and SBATCH_TIMELIMIT; the cores of a
# shard with CPUS; and further options of both passes with PASS_OPTIONS, such as "--skip 100 --stride 2".
set -euo pipefail

if (($# < 4)) || [[ ! $2 =~ ^[1-9][0-9]*$ ]]; then
    echo "usage: $0 FOLDER SHARDS LAG INPUT... [options of koopstream index]" >&2
    exit 2
fi
folder=$1 shards=$2 lag=$3
shift 3
step=$(dirname "$0")/step.sh
export PASS_OPTIONS=${PASS_OPTIONS:-}
mkdir -p "$folder"/{first,second,logs}

# Finished steps are skipped, so they must be steps of this very run.
settings=$(printf '%s\n' "$PWD" "$shards" "$lag" "$PASS_OPTIONS" "$@")
if [[ -e $folder/settings && $(<"$folder/settings") != "$settings" ]]; then
    echo "$folder holds a run with other arguments. Choose another folder." >&2
    exit 1
fi
echo "$settings" >"$folder/settings"

previous=
submit() {
    local name=$1 options=(--parsable --export=ALL --requeue --open-mode=append --signal=B:USR1@120)
    shift
    options+=(--job-name="koopstream-$name" --cpus-per-task="${CPUS:-8}" --output="$folder/logs/$name-%j.log")
    case $name in first | second) options+=(--array="0-$((shards - 1))") ;; esac
    if [[ $previous ]]; then options+=(--dependency="afterok:$previous" --kill-on-invalid-dep=yes); fi
    previous=$(sbatch "${options[@]}" "$step" "$name" "$folder" "$shards" "$lag" "$@")
    previous=${previous%%;*} # sbatch may append the cluster's name.
    echo "$name: job $previous"
}

submit index "$@"
for name in first reweight second solve; do submit "$name"; done
