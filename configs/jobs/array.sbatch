#!/bin/bash
# Stretches side by side: sbatch array.sbatch config.yaml
# To redo some of them: sbatch --array=3,7 array.sbatch config.yaml
#SBATCH --job-name=rsmooth
#SBATCH --array=0-15
#SBATCH --cpus-per-task=16
#SBATCH --mem=32G
#SBATCH --time=04:00:00

# The number of stretches must not depend on how many of them are submitted.
exec rsmooth run --shard "$SLURM_ARRAY_TASK_ID/${SHARDS:-16}" "$@"
