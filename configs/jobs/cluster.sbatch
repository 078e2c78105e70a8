#!/bin/bash
# A dask cluster with a worker on each node: sbatch cluster.sbatch config.yaml
# Without TLS, anyone who can reach the scheduler's port can run code as you: see docs/operations.md.
#SBATCH --job-name=rsmooth
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem=32G
#SBATCH --time=04:00:00
set -euo pipefail

scheduler=$PWD/.scheduler-$SLURM_JOB_ID.json
host=()
[[ -n ${DASK_HOST:-} ]] && host=(--host "$DASK_HOST")  # one node needs no more than 127.0.0.1
trap 'kill $(jobs -p) 2>/dev/null || true; rm -f "$scheduler"' EXIT

dask scheduler --scheduler-file "$scheduler" --port 0 --no-dashboard \
  --dashboard-address 127.0.0.1:0 "${host[@]}" &
until [[ -s $scheduler ]]; do
  kill -0 $!
  sleep 1
done
srun --cpus-per-task "$SLURM_CPUS_PER_TASK" dask worker --scheduler-file "$scheduler" --no-dashboard \
  --dashboard-address 127.0.0.1:0 --nthreads "$SLURM_CPUS_PER_TASK" \
  --memory-limit "${SLURM_MEM_PER_NODE}MiB" "${host[@]}" &

# The work is divided among the workers that are there when the run starts.
python - "$scheduler" <<'PYTHON'
import os, sys, distributed
with distributed.Client(scheduler_file=sys.argv[1]) as client:
    client.wait_for_workers(int(os.environ["SLURM_JOB_NUM_NODES"]), timeout=600)
PYTHON
rsmooth run --scheduler "$scheduler" "$@"
