#!/bin/sh
# Tunes this PC for the loop, until the next boot. `hil-bench doctor` shows what it gained.
set -eu

usage() {
    echo "usage: sudo $0 [--dry-run] [INTERFACE]   (the port that the bus is on, and nothing else)" >&2
    exit 2
}

dry=
[ "${1:-}" != --dry-run ] || { dry=1; shift; }
[ $# -le 1 ] || usage
interface=${1:-}
case $interface in -*) usage ;; esac
PATH=$PATH:/usr/sbin:/sbin
[ -z "$interface" ] || ip link show dev "$interface" >/dev/null || usage
[ -n "$dry" ] || [ "$(id -u)" = 0 ] || usage

# Not every kernel or driver has every setting, and the rest are still worth making.
run() {
    echo "$*"
    [ -n "$dry" ] || "$@" || echo "  not available here" >&2
}
put() {
    [ -e "$2" ] || return 0
    echo "$2: $(cat "$2") -> $1"
    [ -n "$dry" ] || echo "$1" >"$2" || echo "  not available here" >&2
}

# The loop takes the last CPU.
last=$(sed 's/.*[-,]//' /sys/devices/system/cpu/online)
cpu=/sys/devices/system/cpu/cpu$last

put -1 /proc/sys/kernel/sched_rt_runtime_us
put performance "$cpu/cpufreq/scaling_governor"
for state in "$cpu"/cpuidle/state*; do
    if [ -e "$state/latency" ] && [ "$(cat "$state/latency")" -gt 10 ]; then
        put 1 "$state/disable"
    fi
done

[ -n "$interface" ] || exit 0
run ip link set dev "$interface" up
run ethtool -C "$interface" adaptive-rx off
run ethtool -C "$interface" rx-usecs 0
run ethtool -C "$interface" tx-usecs 0
run ethtool -K "$interface" gro off
run ethtool --set-eee "$interface" eee off
# The loop spins while it waits for a reply, so the interrupt that brings it needs another CPU.
if [ "$last" -gt 0 ]; then
    for irq in /sys/class/net/"$interface"/device/msi_irqs/*; do
        put $((last - 1)) "/proc/irq/${irq##*/}/smp_affinity_list"
    done
fi
