#!/bin/bash
# One job of the chain that submit.sh sets up.
set -euo pipefail
name=$1 folder=$2 shards=$3 lag=$4
shift 4

case $name in
index) output=$folder/index.json command=(index "$@") ;;
reweight) output=$folder/weights.h5 command=(reweight "$folder"/first/*.h5) ;;
solve) output=$folder/model.h5 command=(solve "$folder"/second/*.h5) ;;
first | second)
    output=$folder/$name/$SLURM_ARRAY_TASK_ID.h5
    checkpoint=$folder/$name-$SLURM_ARRAY_TASK_ID.checkpoint
    # shellcheck disable=SC2206 # PASS_OPTIONS is split into words on purpose.
    command=(accumulate "$folder/index.json" --lag "$lag" --shard "$SLURM_ARRAY_TASK_ID/$shards" $PASS_OPTIONS)
    command+=(--checkpoint "$checkpoint")
    if [[ $name == second ]]; then command+=(--weights "$folder/weights.h5" --symmetric); fi
    ;;
esac

# An output appears whole or not at all, so one that exists is finished.
if [[ ! -e $output ]]; then
    # In the background, because bash runs no trap while it waits for a foreground command.
    koopstream "${command[@]}" -o "$output" &
    pid=$!
    # USR1 comes shortly before the time limit. A pass saves its progress, and returns to the queue.
    if [[ ${checkpoint:-} ]]; then
        trap 'kill -TERM $pid || true; wait $pid || true; scontrol requeue "$SLURM_JOB_ID"; exit 1' USR1
    else
        trap '' USR1
    fi
    wait $pid
fi
rm -f "${checkpoint:-}"
