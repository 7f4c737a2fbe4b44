#!/usr/bin/env bash
# Start one node by hand, and keep it until Ctrl-C.
#
#   cluster/node.sh head ADDRESS [RAY OPTIONS]      ADDRESS is this machine's, as the other nodes reach it
#   cluster/node.sh worker ADDRESS [RAY OPTIONS]    ADDRESS is the head's
#
# Every node needs the same Python, Ray and sweepcube, and the same RAY_AUTH_TOKEN. Then, on the head:
#
#   RAY_AUTH_MODE=token sweep run designs/screening.toml --address ADDRESS:6379
#
# Tried: a head and a worker in two network namespaces of one machine. Not tried on separate machines.
set -euo pipefail
role=${1:?say head or worker} address=${2:?give the address of the head}
shift 2
: "${RAY_AUTH_TOKEN:?set it to one secret on every node, such as the output of: openssl rand -hex 32}"
export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
port=${PORT:-6379}

case $role in
  head) exec ray start --block --head --node-ip-address="$address" --port="$port" --include-dashboard=false "$@" ;;
  worker) exec ray start --block --address="$address:$port" "$@" ;;
  *) echo "The role is head or worker, not $role." >&2; exit 2 ;;
esac
