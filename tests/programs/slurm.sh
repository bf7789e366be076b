#!/bin/sh
# Runs a command beside a Slurm of one node, which keeps its files in ./slurm. Start it as root under
# `unshare --net`: this Slurm asks for no credentials, so it must have nothing but a loopback of its own.
# It makes the file slurm/ready once Slurm has run a trivial job step, and only then runs the command.
set -eu
[ "$(ip -o link show up | wc -l)" = 0 ] || { echo "this needs a network namespace of its own" >&2; exit 1; }
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # with only 127.0.0.1, glibc takes IPv4 to be off
mkdir slurm
export SLURM_CONF="$PWD/slurm/slurm.conf"
cat >"$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmUser=root
AuthType=auth/none
CredType=cred/none
MailProg=/bin/true
StateSaveLocation=$PWD/slurm
SlurmdSpoolDir=$PWD/slurm
SlurmctldPidFile=$PWD/slurm/slurmctld.pid
SlurmdPidFile=$PWD/slurm/slurmd.pid
ProctrackType=proctrack/linuxproc
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
NodeName=node NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=all Nodes=node Default=YES
END
# Later versions want systemd for their cgroups, and earlier ones don't know this setting.
[ "$(slurmd -V | tr -dc 0-9 | cut -c 1-2)" -lt 24 ] || echo CgroupPlugin=disabled >slurm/cgroup.conf
slurmctld -D >slurm/slurmctld.log 2>&1 &
controller=$!
slurmd -D -N node >slurm/slurmd.log 2>&1 &
trap "timeout 10 scancel --partition=all || true; sleep 2; kill $! $controller || true" EXIT
trap exit TERM INT
timeout -k 5 60 sh -c 'until srun --ntasks=2 --mpi=pmi2 true; do sleep 1; done' >slurm/srun.log 2>&1
touch slurm/ready
"$@"
