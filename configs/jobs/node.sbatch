#!/bin/bash
# One node: sbatch node.sbatch config.yaml
# rsmooth takes its threads and memory from the allocation. If the time runs out, submit it again.
#SBATCH --job-name=rsmooth
#SBATCH --cpus-per-task=16
#SBATCH --mem=32G
#SBATCH --time=12:00:00

exec rsmooth run "$@"
