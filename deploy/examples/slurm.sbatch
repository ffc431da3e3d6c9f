#!/bin/bash
# Runs a cell with one UE in each task. Arguments go to `slotbid bs`:
#     sbatch --ntasks 20 slurm.sbatch [SCENARIO] [--slots N ...]
# Every node needs slotbid on its PATH, and must see the folder that you submit from.
#SBATCH --job-name=slotbid
#SBATCH --output=slotbid-%j.log
set -euo pipefail

keys=slotbid-$SLURM_JOB_ID-keys
slotbid keygen "$keys" >/dev/null
trap 'rm -r "$keys"' EXIT

# Set SLOTBID_HOST if the other nodes reach this one by another name or address.
address=tcp://${SLOTBID_HOST:-$(hostname)}:$((20000 + SLURM_JOB_ID % 10000))

# Without --ntasks, Slurm leaves SLURM_NTASKS unset.
tasks=${SLURM_NTASKS:-$((${SLURM_JOB_NUM_NODES:-1} * ${SLURM_NTASKS_PER_NODE:-1}))}

slotbid bs --bind "$address" --keys "$keys/server.key" --ues "$tasks" \
    --out "runs/slurm-$SLURM_JOB_ID" "$@" &
station=$!
# Each task takes the next free UE id.
export SLURM_NTASKS=$tasks
srun slotbid ue --connect "$address" --keys "$keys/client.key" &
wait "$station"
wait
