# Sourced by with-slurm and with-sge, inside their network namespace. Their daemons write logs to $home.
ip link set lo up
# The schedulers' name lookup does not count 127.0.0.1 as a configured address.
ip addr add 127.0.0.2/8 dev lo

until_true() {
  for _ in {1..200}; do "$@" >/dev/null 2>&1 && return || sleep 0.3; done
  tail "$home"/*.log >&2
  exit 1
}
