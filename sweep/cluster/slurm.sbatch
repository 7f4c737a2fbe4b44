#!/usr/bin/env bash
# Run a sweep on Slurm. Edit the nodes and the time below. Then, in an environment that has sweepcube:
#
#   sbatch slurm.sbatch sweep.toml [OPTIONS OF sweep run]
#
# Shortly before the time limit the sweep stores what it has, and the job queues itself again until all is done.
# Any node may come first, so the sweep's files and the cube must be on a shared file system or in a bucket.
#SBATCH --job-name=sweep
#SBATCH --nodes=4
#SBATCH --time=04:00:00
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --no-kill
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
set -euo pipefail
: "${SLURM_JOB_ID:?submit this file with sbatch}" "${1:?name a sweep file after slurm.sbatch}"

# ray_node FOLDER CPUS MEGABYTES RAY_OPTIONS...: keep Ray on this node until standard input ends, then remove it.
ray_node() {
  local folder=$1 options=(--num-cpus="$2" '--resources={"TPU":0}' "${@:4}") megabytes=$3
  if ((megabytes >= 1000)); then # less means that this Slurm does not count memory
    options+=(--memory=$((megabytes * 700000)) --object-store-memory=$((megabytes < 40000 ? megabytes * 200000 : 8000000000)))
  fi
  mkdir -p -m 700 "$folder" || exit
  # Its own session, by which all its processes are found: Slurm does not always track them.
  RAY_TMPDIR=$folder setsid ray start "${options[@]}" </dev/null &
  ray_session=$! ray_folder=$folder
  trap 'while left=$(ps -o pid=,stat= -s $ray_session | awk "\$2 !~ /^Z/ {print \$1}") && [ -n "$left" ]; do
          kill -9 $left 2>/dev/null || true; sleep 0.1
        done; rm -rf "$ray_folder"' EXIT
  trap exit TERM
  wait $ray_session || exit
  echo "node is up"
  read -r || true
}

# The megabytes that Slurm has granted on a node with so many CPUs.
granted_memory() {
  if ((${SLURM_MEM_PER_CPU:-0})); then echo $((SLURM_MEM_PER_CPU * $2))
  elif ((${SLURM_MEM_PER_NODE:-0})); then echo "$SLURM_MEM_PER_NODE"
  else sinfo --noheader --Node --nodes="$1" --format=%m | awk 'NR == 1 {print $1 + 0}'
  fi
}

# Wait until the node whose log and process are given is up. Fails if it has died, or the deadline has passed.
await_node() {
  until grep -qs "node is up" "$1"; do
    kill -0 "$2" 2>/dev/null && ((SECONDS < $3)) || return 1
    sleep 0.5
  done
}

end_cluster() {
  exec 3>&- # which ends every node's input
  for _ in $(seq 100); do [ -n "$(jobs -rp)" ] && sleep 0.2 || break; done
  kill -9 $(jobs -rp) 2>/dev/null || true # the steps of lost nodes
  wait 2>/dev/null || true
  rm -rf "$scratch"
}

# Ray dies if the path of its temporary folder is long, as a cluster's TMPDIR often is.
temporary=${TMPDIR:-/tmp}
((${#temporary} <= 20)) && [ -w "$temporary" ] || temporary=/tmp
scratch=$(mktemp -d "$temporary/sweep.XXXXXX")
mkfifo "$scratch/lifeline"
exec 3<>"$scratch/lifeline"
time_is_up="" cancelled=""
trap end_cluster EXIT
trap 'time_is_up=1' USR1
trap 'exit 143' TERM

RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
read -r head port < <(python -c 'import socket as s, sys
print(s.gethostbyname(sys.argv[1]), s.create_server(("", 0)).getsockname()[1])' \
  "$(scontrol show node "$SLURMD_NODENAME" | sed -n 's/.*NodeAddr=\([^ ]*\).*/\1/p')")

# Each node's CPUs, from a list such as 16(x2),8.
declare -A cpus step
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
mapfile -t counts < <(tr , '\n' <<<"$SLURM_JOB_CPUS_PER_NODE" | awk -F '[(x)]+' '{for (i = 0; i < ($2 ? $2 : 1); i++) print $1}')
for i in "${!nodes[@]}"; do cpus[${nodes[i]}]=${counts[i]}; done

# This node is the head, and keeps one core for the driver unless there is no other.
here=$SLURMD_NODENAME
spare=$((cpus[$here] > 1 || ${#nodes[@]} > 1))
(ray_node "$scratch.0" $((cpus[$here] - spare)) "$(granted_memory "$here" "${cpus[$here]}")" \
  --head --node-ip-address="$head" --port="$port" --include-dashboard=false) \
  <"$scratch/lifeline" >"$scratch/$here.log" 2>&1 3>&- &
if ! await_node "$scratch/$here.log" $! $((SECONDS + 300)); then
  echo "Ray's head did not start on $here. Ray says:" >&2
  tail -n 15 "$scratch/$here.log" >&2
  exit 1
fi

# A step for each other node, so that losing one does not end the rest.
for i in "${!nodes[@]}"; do
  node=${nodes[i]}
  [ "$node" != "$here" ] || continue
  srun --nodes=1 --ntasks=1 --nodelist="$node" --cpus-per-task="${cpus[$node]}" --cpu-bind=none --export=ALL \
    bash -c "$(declare -f ray_node); ray_node \"\$@\"" ray_node \
    "$scratch.$((i + 1))" "${cpus[$node]}" "$(granted_memory "$node" "${cpus[$node]}")" --address="$head:$port" \
    <"$scratch/lifeline" >"$scratch/$node.log" 2>&1 3>&- &
  step[$node]=$!
done
deadline=$((SECONDS + 120))
for node in "${!step[@]}"; do
  await_node "$scratch/$node.log" "${step[$node]}" $deadline ||
    echo "Warning: Ray has not started on $node, so the sweep begins without it. $(tail -n 1 "$scratch/$node.log")" >&2
done

# A job that was queued again goes on with the cube, and does not start over.
arguments=()
for word in "$@"; do
  case ${SLURM_RESTART_COUNT:-0}:$word in
    [1-9]*:--overwrite | [1-9]*:--retry-failed) ;;
    *) arguments+=("$word") ;;
  esac
done

if [ -n "$time_is_up" ]; then
  echo "The time was up before Ray had started. Submit the job with a longer --time." >&2
  exit 1
fi
exec 4> >(exec 3>&-; trap '' TERM; exec tee "$scratch/progress" >&2)
RAY_TMPDIR=$scratch.0 SWEEP_WAIT_SECONDS=${SWEEP_WAIT_SECONDS:-300} \
  sweep run "${arguments[@]}" --address "$head:$port" 2>&4 3>&- &
driver=$!
exec 4>&-
trap 'time_is_up=1; kill -TERM $driver 2>/dev/null || true' USR1
trap 'cancelled=1; kill -TERM $driver 2>/dev/null || true' TERM
while kill -0 $driver 2>/dev/null; do wait $driver || true; done # a signal ends a wait early
status=0
wait $driver || status=$?

if [ -n "$time_is_up" ] && [ -z "$cancelled" ] && ((status >= 128)); then
  if ! grep -Eq '^[1-9][0-9,]*/[0-9,]+ runs' "$scratch/progress"; then
    echo "No run finished within the time limit, so the job is not queued again. Submit it with a longer --time." >&2
    exit 1
  fi
  trap '' TERM
  end_cluster
  echo "The time is nearly up, so the job is queued again." >&2
  exec scontrol requeue "$SLURM_JOB_ID" 2>&1
fi
exit $status
