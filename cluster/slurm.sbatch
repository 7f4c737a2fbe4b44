#!/usr/bin/env bash
# From the project's folder, in an environment that has sweepcube:
#
#   sbatch cluster/slurm.sbatch designs/screening.toml
#
# When the job's time is up the sweep stores what it has. Submit it again to go on.
# Not tried on a Slurm cluster; only its syntax is checked.
#SBATCH --job-name=sweep
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@60
set -euo pipefail

RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token PORT=$((20000 + SLURM_JOB_ID % 10000))
head=$(hostname --ip-address | awk '{print $1}')

# This script runs on the first node, which also keeps one core for the driver.
cluster/node.sh head "$head" --num-cpus="$((SLURM_CPUS_ON_NODE - 1))" &
for _ in $(seq 60); do
  ray health-check --address "$head:$PORT" >/dev/null 2>&1 && break
  sleep 2
done
if ((SLURM_JOB_NUM_NODES > 1)); then
  others=$((SLURM_JOB_NUM_NODES - 1))
  srun --nodes="$others" --ntasks="$others" --exclude="$SLURMD_NODENAME" --cpu-bind=none \
    cluster/node.sh worker "$head" &
fi

# exec, so that Slurm's signal reaches the sweep. Slurm ends the nodes when it returns.
SWEEP_WAIT_SECONDS=300 exec sweep run "$@" --address "$head:$PORT"
