#!/usr/bin/env bash
# A one-node Slurm on 127.0.0.1, with all its state in a scratch folder, to try the job scripts.
# It needs root, and Debian's slurmctld, slurmd, slurm-client and munge.
#
#     slurm/local-cluster.sh start DIR; export SLURM_CONF=DIR/slurm.conf; sbatch ...
#     slurm/local-cluster.sh stop DIR
set -euo pipefail
action=${1:?start or stop}
dir=$(realpath -m "${2:?give a scratch folder}")
export SLURM_CONF=$dir/slurm.conf PATH=$PATH:/usr/sbin

if [[ $action == stop ]]; then
    scancel --user="$(id -un)" 2>/dev/null || true
    for daemon in slurmd slurmctld munged; do
        [[ -f $dir/$daemon.pid ]] && kill "$(cat "$dir/$daemon.pid")" 2>/dev/null || true
    done
    exit 0
fi

mkdir -p "$dir"/{state,spool}
(umask 077 && head -c 1024 /dev/urandom >"$dir/munge.key")
munged --force --key-file="$dir/munge.key" --socket="$dir/munge.socket" \
    --pid-file="$dir/munged.pid" --log-file="$dir/munged.log" --seed-file="$dir/munged.seed"

host=$(hostname -s)
port=${GRIDHEDGE_SLURM_PORT:-16817}
cat >"$SLURM_CONF" <<CONF
ClusterName=scratch
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$port
SlurmdPort=$((port + 1))
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
# A killed job leaves MPICH's shared memory behind, which can break a later job of its number.
FirstJobId=$(($(date +%s) % 10000000 + 1))
SlurmUser=$(id -un)
AuthType=auth/munge
# A requeued job waits until its old credential has expired.
AuthInfo=socket=$dir/munge.socket,cred_expire=10
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MpiDefault=none
MailProg=/bin/true
ReturnToService=2
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
SlurmctldLogFile=$dir/slurmctld.log
SlurmdLogFile=$dir/slurmd.log
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 State=UNKNOWN
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP
CONF
slurmctld -c
slurmd -c

for _ in {1..60}; do
    [[ $(sinfo --noheader --format=%T 2>/dev/null) == idle ]] && exit 0
    sleep 0.5
done
echo "error: the node did not come up; see the logs in $dir" >&2
exit 1
