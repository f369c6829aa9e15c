#!/bin/bash
# One sweep on a Ray cluster made of a Slurm job's nodes. With fucb's environment active:
#
#   sbatch --nodes=4 --cpus-per-task=32 deploy/sweep.sbatch -m d=1,2,3 replications=1000
#
#SBATCH --job-name=fucb
#SBATCH --ntasks-per-node=1
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# The address by which the other nodes know this one. Ray would take that of the default route.
own_ip() { getent ahostsv4 "$(hostname)" | awk 'NR == 1 { print $1 }'; }

cpus=${SLURM_CPUS_PER_TASK:?give sbatch --cpus-per-task}
port=$((20000 + SLURM_JOB_ID % 10000)) # so that jobs can share a node
host=$(own_ip)
address=$host:$port
scratch=$(mktemp -d)
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
export RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0 # or each node would linger for 30 s

# Ray would count on the whole node's memory, and not on this job's share of it.
store_mb=256
options=(--block --object-store-memory=$((store_mb << 20)))
memory_mb=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * cpus))}
if ((memory_mb > 2 * store_mb)); then
  options+=(--memory=$(((memory_mb - store_mb) << 20)))
fi

started=()
trap 'kill "${started[@]}" 2>/dev/null || true; wait; rm -rf "$scratch"' EXIT

# The head runs no tasks. With this file in its home, it asks no cloud metadata address where it is.
echo '{}' >"$scratch/ray_bootstrap_config.yaml"
exec 3< <(
  export PYTHONUNBUFFERED=1 PYTHONUSERBASE=${PYTHONUSERBASE:-$HOME/.local} HOME=$scratch
  exec ray start --head --node-ip-address="$host" --port="$port" --num-cpus=0 \
    --include-dashboard=false "${options[@]}"
)
started+=($!)
grep --quiet 'Ray runtime started' <&3 # or the head has failed, and so does the job

# Since Slurm 22.05 srun does not inherit --cpus-per-task. The sweep uses each node as it joins.
srun --ntasks="$SLURM_JOB_NUM_NODES" --ntasks-per-node=1 --cpus-per-task="$cpus" \
  bash -c "$(declare -f own_ip)"'; exec ray start --node-ip-address="$(own_ip)" "$@"' -- \
  --address="$address" --num-cpus="$cpus" "${options[@]}" >/dev/null &
started+=($!)

python -m fucb sweep "$@" backend=cluster backend.address="$address" &
sweep=$!
started+=("$sweep")

# If the nodes end first, the sweep would wait for them until the job's time is up.
status=0
wait -n || status=$?
if kill -0 "$sweep" 2>/dev/null; then
  echo "Ray has ended before the sweep. The same command resumes it." >&2
  status=1
fi
exit "$status"
