#!/bin/bash
# Stands in for sbatch: runs a job at once, with its array, its dependency and its requeueing.
# $QUEUE is a folder for the state.
last=0 after=
while [[ $1 == --* ]]; do
    case $1 in
    --array=0-*) last=${1#*=0-} ;;
    --dependency=afterok:*) after=${1#*:} ;;
    --output=*) log=${1#*=} ;;
    esac
    shift
done
echo "$2 after=$after" >>"$QUEUE/submitted"
id=$(wc -l <"$QUEUE/submitted")
echo "$id;cluster"
[[ -z $after || -e $QUEUE/$after.ok ]] || exit 0

scontrol() { touch "$QUEUE/$2.$1"; }
export -f scontrol
failed=
for ((task = 0; task <= last; task++)); do
    export SLURM_JOB_ID=$id-$task SLURM_ARRAY_TASK_ID=$task
    until "$@" >>"${log/\%j/$SLURM_JOB_ID}" 2>&1; do
        mv "$QUEUE/$SLURM_JOB_ID".requeue{,d} 2>/dev/null || { failed=yes && break; }
    done
done
[[ $failed ]] || touch "$QUEUE/$id.ok"
