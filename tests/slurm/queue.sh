#!/bin/bash
# Run a command beside a real SLURM queue of one node: queue.sh COMMAND...
#
# It needs root, and Debian's slurm-wlm and iproute2. The queue has its own network with only the loopback
# device, so nothing else can reach it, and its own process table, so its daemons end with the command.
set -euo pipefail
if (($$ != 1)); then
    command -v slurmctld >/dev/null || { echo "SLURM is missing. Install it with: apt-get install slurm-wlm" >&2 && exit 1; }
    exec unshare --net --uts --pid --fork --kill-child --mount-proc "$0" "$@"
fi
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo # The C library resolves no names while 127.0.0.1 is the only address.

state=$(mktemp -d)
trap 'kill $(jobs -p); wait; rm -rf "$state"' EXIT
export SLURM_CONF=$state/slurm.conf
cat >"$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/none
CredType=cred/none
AuthInfo=cred_expire=5
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=1000
MaxArraySize=3
SchedulerParameters=sched_interval=1,batch_sched_delay=0,bf_interval=2
SlurmdParameters=config_overrides
MailProg=/bin/true
StateSaveLocation=$state
SlurmdSpoolDir=$state
SlurmctldPidFile=$state/controller.pid
SlurmdPidFile=$state/node.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=test Nodes=localhost Default=YES
END
slurmctld -D >"$state/controller.log" 2>&1 &
slurmd -D >"$state/node.log" 2>&1 &
for _ in {1..60}; do
    if [[ $(sinfo --noheader --format=%T 2>/dev/null) == idle ]]; then
        "$@"
        exit
    fi
    sleep 0.5
done
cat "$state"/*.log >&2
exit 1
