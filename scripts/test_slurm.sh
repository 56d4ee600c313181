#!/usr/bin/env bash
# Start a SLURM of one node, and run the tests that need it. It takes about ten minutes.
# It needs root on Linux, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2.
# All of it runs in a network of its own that has only loopback, and ends with this script.
set -euo pipefail
script=$(realpath "$0")
source "$(dirname "$0")/environment.sh"

if [ -z "${MVGCNN_SLURM_FOLDER:-}" ]; then
  for program in slurmctld slurmd sbatch munged ip; do
    if ! command -v $program >/dev/null || [ "$(id -u)" != 0 ]; then
      echo "Run as root, after: apt-get install slurmctld slurmd slurm-client munge iproute2" >&2
      exit 1
    fi
  done
  install "[test]"
  MVGCNN_SLURM_FOLDER=$(mktemp -d)
  export MVGCNN_SLURM_FOLDER
  trap 'rm -rf "$MVGCNN_SLURM_FOLDER"' EXIT
  unshare --net --pid --mount-proc --kill-child bash "$script" "$@"
  exit
fi

ip link set lo up
ip address add 127.0.0.2/8 dev lo # with 127.0.0.1 alone, SLURM finds no IPv4 address at all
folder=$MVGCNN_SLURM_FOLDER
host=$(hostname -s)
mkdir "$folder/state" "$folder/spool"
chmod 755 "$folder"
export SLURM_CONF="$folder/slurm.conf"
cat >"$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
# A job that is queued again waits until its credential has expired.
AuthInfo=socket=$folder/munge.socket,cred_expire=15
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=cpu Nodes=ALL Default=YES State=UP
END
echo CgroupPlugin=cgroup/v1 >"$folder/cgroup.conf"
mungekey --keyfile="$folder/munge.key"
munged --force --key-file="$folder/munge.key" --socket="$folder/munge.socket" \
  --pid-file="$folder/munge.pid" --log-file="$folder/munge.log" --seed-file="$folder/munge.seed"
slurmctld
slurmd
if ! srun --immediate=60 true; then
  tail "$folder"/slurm*.log >&2
  exit 1
fi

export OMP_WAIT_POLICY=PASSIVE OPENBLAS_NUM_THREADS=1
python -m pytest -m slurm tests/test_slurm.py "$@"
