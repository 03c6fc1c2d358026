#!/usr/bin/env bash
# Start a private one-node Slurm on loopback, and check that the job array and nipype's SLURM
# plugin both give a local run's table, and that a rejected job gives Slurm's message. Run it as
# root, through `make slurm-check`.
#
# It needs Debian's slurm-wlm and munge, and leaves any Slurm of the machine's alone. The job
# array also runs under Apptainer (see tools/apptainer.sh), in the image of `make container-check`.
set -euo pipefail
cd "$(dirname "$0")/.."

for tool in slurmctld slurmd munged; do
    command -v $tool >/dev/null ||
        { echo "$tool is missing: apt-get install slurm-wlm munge" >&2 && exit 2; }
done

# shellcheck source=tools/apptainer.sh
. tools/apptainer.sh
image=bids-lateral:check

# The daemons listen on whatever the host's name resolves to, so give them one that is loopback.
if [[ $(hostname) != localhost ]]; then
    exec unshare --uts bash -c 'hostname localhost && exec tools/check_slurm.sh'
fi

scratch=$(mktemp -d)
chmod 755 "$scratch"
daemons=()
finish() {
    scancel --partition check 2>/dev/null || true
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$scratch"
}

export SLURM_CONF=$scratch/slurm.conf PATH=$BIN:$PATH
mkdir "$scratch"/{state,spool}
cat >"$SLURM_CONF" <<CONF
ClusterName=check
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/munge
AuthInfo=socket=$scratch/munge.socket
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
MinJobAge=3600
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=6000
PartitionName=check Nodes=ALL Default=YES State=UP
CONF
trap finish EXIT

wait_for() {
    local seconds=$1
    shift
    until "$@"; do
        ((seconds-- > 0)) || { echo "Timed out: $*" >&2 && tail "$scratch"/*.log >&2 && exit 1; }
        sleep 1
    done
}
node_is_idle() { [[ $(sinfo --noheader --format %t 2>/dev/null) == idle ]]; }
queue_is_empty() { [[ -z $(squeue --noheader) ]]; }

(umask 077 && head -c 128 /dev/urandom >"$scratch/munge.key")
munged --foreground --key-file "$scratch/munge.key" --socket "$scratch/munge.socket" \
    --pid-file "$scratch/munged.pid" --seed-file "$scratch/munged.seed" 2>"$scratch/munged.log" &
daemons+=($!)
wait_for 10 test -S "$scratch/munge.socket"
slurmctld -D >"$scratch/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D >"$scratch/slurmd.log" 2>&1 &
daemons+=($!)
wait_for 60 node_is_idle

echo "== A local run to compare with"
bids-lateral-demo "$scratch/local" --people 3 2>"$scratch/local.log"
bids_dir=$scratch/local/bids

echo "== Two job arrays into one folder, then the group job"
group_job=$(ARRAY_SIZE=2 SBATCH_ARGS="--cpus-per-task=1 --mem=3000M" \
    tools/slurm_array.sh "$bids_dir" "$scratch/array" --participant-label 01 02 03 -w "$scratch/shared-work")
wait_for 900 queue_is_empty
scontrol show job "$group_job" | grep JobState=COMPLETED
python tools/compare_tables.py "$scratch/local/out" "$scratch/array"
# Nine tenths of the job's 3000 MB, not of the machine's memory.
grep '"mem_gb": 2.63' "$scratch"/array/logs/*_group_settings.json

if [[ -x $apptainer ]] && podman image exists $image 2>/dev/null; then
    echo "== The job array under Apptainer, submitted by an ordinary user"
    own=$scratch/apptainer
    mkdir -p "$own/out"
    cp tools/slurm_array.sh "$own"
    prepare_apptainer "$own" $image
    "${as_user[@]}" "$apptainer" --silent build --sandbox "$own/sandbox" \
        "docker-archive:$own/image.tar" 2>"$scratch/apptainer.log"
    group_job=$("${as_user[@]}" SBATCH_ARGS="--cpus-per-task=1 --mem=3000M" \
        BIDS_LATERAL="$apptainer run --home $own/home -B $bids_dir,$own/out $own/sandbox" \
        "$own/slurm_array.sh" "$bids_dir" "$own/out")
    wait_for 900 queue_is_empty
    scontrol show job "$group_job" | grep JobState=COMPLETED
    python tools/compare_tables.py "$scratch/local/out" "$own/out"
else
    echo "== Skipped under Apptainer: install it, and run make container-check first"
fi

echo "== nipype's SLURM plugin"
echo 'plugin: SLURM' >"$scratch/plugin.yml"
before=$(squeue --noheader --states=COMPLETED | wc -l)
bids-lateral "$bids_dir" "$scratch/plugin" participant --use-plugin "$scratch/plugin.yml" \
    -w "$scratch/plugin-work" --omp-nthreads 1
(($(squeue --noheader --states=COMPLETED | wc -l) > before))
before=$(squeue --noheader --states=COMPLETED | wc -l)
bids-lateral "$bids_dir" "$scratch/plugin" group --use-plugin "$scratch/plugin.yml" \
    -w "$scratch/plugin-work"
(($(squeue --noheader --states=COMPLETED | wc -l) > before))
python tools/compare_tables.py "$scratch/local/out" "$scratch/plugin"

echo "== A job that Slurm rejects"
echo 'plugin_args: {sbatch_args: --partition=absent}' >>"$scratch/plugin.yml"
for level in group participant; do
    status=0
    bids-lateral "$bids_dir" "$scratch/plugin" $level --use-plugin "$scratch/plugin.yml" \
        -w "$scratch/rejected-work" 2>"$scratch/rejected.log" || status=$?
    ((status == 2))
    grep 'Slurm rejected a job: .*invalid partition' "$scratch/rejected.log"
done
echo "The Slurm check passed."
