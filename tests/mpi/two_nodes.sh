#!/bin/bash
# Runs a command with two more network namespaces as its nodes, 10.0.0.1 and 10.0.0.2, and prints
# the bytes that the second has sent. Start it under `unshare --net --mount`, which keeps it all
# away from the machine's own network.
set -euo pipefail
if [ "$1" = -x ]; then # mpiexec calls it in place of ssh: -x HOST COMMAND
  exec ip netns exec "$2" unshare --uts --ipc bash -c "hostname node${2##*.}; ${*:3}"
fi
mount -t tmpfs none /run
ip link set lo up
ip link add switch type bridge
ip address add 10.0.0.254/24 dev switch
ip link set switch up
for number in 1 2; do
  node=10.0.0.$number
  ip netns add $node
  ip link add port$number type veth peer name eth0 netns $node
  ip link set port$number master switch up
  ip -n $node address add $node/24 dev eth0
  ip -n $node link set eth0 up
  ip -n $node link set lo up
done
"$1" -launcher ssh -launcher-exec "$0" -localhost 10.0.0.254 -hosts 10.0.0.1,10.0.0.2 "${@:2}"
ip netns exec 10.0.0.2 cat /sys/class/net/eth0/statistics/tx_bytes
