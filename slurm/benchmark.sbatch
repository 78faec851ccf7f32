#!/usr/bin/env bash
# A benchmark as a job array. Each task runs its share of the cells, and merges all that are
# finished into OUT/benchmark.csv and OUT/report.html:
#
#     sbatch --array=0-5 --ntasks=16 slurm/benchmark.sbatch OUT --scenarios 100,1000 --ranks 1,4,16
#
# The array must count from 0 in steps of one, and --ntasks must cover the most ranks.
# Submit it again to run the cells that are missing.
#SBATCH --job-name=gridhedge-benchmark
#SBATCH --array=0-3
#SBATCH --ntasks=2
#SBATCH --exclusive
#SBATCH --time=02:00:00
set -euo pipefail
source "${GRIDHEDGE_SITE:-slurm/site.sh}"
out=${1:?give the folder for the results}
shift

exec "$GRIDHEDGE_VENV/bin/gridhedge" benchmark --out "$out" \
    --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" \
    --launcher "srun --mpi=$GRIDHEDGE_SRUN_MPI --kill-on-bad-exit=1" "$@"
