#!/bin/bash
# Stands in for sbatch: runs a job at once, with its array, its dependency and its requeueing.
# $QUEUE is a folder for the state.
last=0 after= array=
while [[ $1 == --* ]]; do
    case $1 in
    --array=0-*) last=${1#*=0-} && array=yes ;;
    --dependency=afterok:*) after=${1#*:} ;;
    --output=*) log=${1#*=} ;;
    esac
    shift
done
echo "$2 after=$after" >>"$QUEUE/submitted"
id=$(wc -l <"$QUEUE/submitted")
echo "$id;cluster"
for earlier in ${after//:/ }; do [[ -e $QUEUE/$earlier.ok ]] || exit 0; done

scontrol() { touch "$QUEUE/$2.$1"; }
export -f scontrol
failed=
for ((task = 0; task <= last; task++)); do
    # As in SLURM, the last task of an array has the number of the whole array.
    export SLURM_JOB_ID=$((task == last ? id : 1000 * id + task)) SLURM_ARRAY_TASK_ID=$task
    [[ $array ]] && export SLURM_ARRAY_JOB_ID=$id
    until "$@" >>"${log/\%j/$SLURM_JOB_ID}" 2>&1; do
        mv "$QUEUE/$id${array:+_$task}".requeue{,d} 2>/dev/null || { failed=yes && break; }
    done
done
[[ $failed ]] || touch "$QUEUE/$id.ok"
