#!/bin/bash
# One sweep on a Ray cluster made of a Slurm job's nodes. With fucb's environment active:
#
#   sbatch --nodes=4 --cpus-per-task=32 --mem=60G deploy/sweep.sbatch -m d=1,2,3 replications=1000
#
#SBATCH --job-name=fucb
#SBATCH --ntasks-per-node=1
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# The address by which the other nodes know this one. Ray would take that of the default route.
own_ip() {
  local found
  found=$(getent ahostsv4 "$(hostname)" | awk '$1 !~ /^127\./ { print $1; exit }' || true)
  if [[ -z $found && $SLURM_JOB_NUM_NODES -gt 1 ]]; then
    echo "The name $(hostname) has no address that other nodes can reach. Edit own_ip." >&2
    return 1
  fi
  echo "${found:-127.0.0.1}"
}

cpus=${SLURM_CPUS_PER_TASK:?give sbatch --cpus-per-task}
port=$((20000 + SLURM_JOB_ID % 10000)) # so that jobs can share a node
host=$(own_ip)
address=$host:$port
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token

# Ray would count on the whole node's memory, and not on this job's share of it.
store_mb=256
options=(--object-store-memory=$((store_mb << 20)))
memory_mb=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * cpus))}
if ((memory_mb > 2 * store_mb)); then
  options+=(--memory=$(((memory_mb - store_mb) << 20)))
fi

started=()
trap 'kill "${started[@]}" 2>/dev/null || true; wait' EXIT

# The head runs no tasks. Each node keeps its files in a private folder with a short path.
exec 3< <(
  PYTHONUNBUFFERED=1 exec python -m fucb node --head --node-ip-address="$host" --port="$port" \
    --num-cpus=0 "${options[@]}"
)
started+=($!)
grep --quiet 'Ray runtime started' <&3 # or the head has failed, and so does the job

# Since Slurm 22.05 srun does not inherit --cpus-per-task. The sweep uses each node as it joins.
srun --ntasks="$SLURM_JOB_NUM_NODES" --ntasks-per-node=1 --cpus-per-task="$cpus" \
  bash -c "$(declare -f own_ip)"'; exec python -m fucb node --node-ip-address="$(own_ip)" "$@"' \
  -- --address="$address" --num-cpus="$cpus" "${options[@]}" >/dev/null &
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
