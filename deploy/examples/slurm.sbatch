#!/bin/bash
# Runs a cell with one UE in each task. Arguments go to `slotbid bs`:
#     sbatch --ntasks 20 slurm.sbatch [SCENARIO] [--slots N ...]
# Every node needs slotbid on its PATH, and must see the folder that you submit from.
#SBATCH --job-name=slotbid
#SBATCH --output=slotbid-%j.log
#SBATCH --open-mode=append
#SBATCH --signal=B:TERM@60
set -euo pipefail

# A requeued job keeps its id, so each start takes new names.
work=$(mktemp -d "slotbid-$SLURM_JOB_ID-XXXXXX")
trap 'rm -r "$work"' EXIT
slotbid keygen "$work/keys" >/dev/null
record=runs/slurm-$SLURM_JOB_ID
for ((start = 2; ; start++)); do
    [[ -e $record ]] || break
    record=runs/slurm-$SLURM_JOB_ID-$start
done

# Set SLOTBID_HOST if the other nodes reach this one by another name or address.
host=${SLOTBID_HOST:-$(hostname)}
# Without --ntasks, Slurm leaves SLURM_NTASKS unset.
export SLURM_NTASKS=${SLURM_NTASKS:-$((${SLURM_JOB_NUM_NODES:-1} * ${SLURM_NTASKS_PER_NODE:-1}))}

mkfifo "$work/log"
slotbid bs --bind "tcp://$host:*" --keys "$work/keys/server.key" --ues "$SLURM_NTASKS" \
    --out "$record" "$@" 2>"$work/log" &
station=$!
# Before the time limit, the base station alone is told to stop. It then collects the UEs' figures.
trap 'kill "$station" 2>/dev/null || true' TERM

# The UEs go to the address that the base station logs, and each takes the next free UE id.
listening='listens at tcp://([^ ]+):([0-9]+)'
while IFS= read -r line; do
    printf '%s\n' "$line" >&2
    if [[ $line =~ $listening ]]; then
        bound=${BASH_REMATCH[1]} port=${BASH_REMATCH[2]}
        [[ $bound == 0.0.0.0 || $bound == "[::]" ]] || host=$bound
        srun slotbid ue --connect "tcp://$host:$port" --keys "$work/keys/client.key" </dev/null &
    fi
done <"$work/log"

# A signal would cut these waits short.
trap '' TERM
status=0
wait "$station" || status=$?
wait
exit "$status"
