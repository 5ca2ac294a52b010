#!/bin/sh
# Sets up the swarm link on one Wi-Fi adapter: an 802.11s mesh that carries broadcasts at
# 12 Mbit/s and repeats nothing, and a monitor interface beside it for the measurements.
#
#   crowdvet-radio.sh [FILE]   FILE holds the settings below, by default /etc/crowdvet/radio.conf
#
# The vehicle file that goes with it, for ADDRESS=10.77.0.3/24:
#   link: {listen: "10.77.0.3:14600", broadcast: 10.77.0.255, capacity_bps: 12000000}
#   sensing: {sources: ["monitor://mon0"]}
set -eu

INTERFACE=wlan1      # the adapter; wlan0 is usually the board's own, which cannot monitor
ADDRESS=             # this radio's address and prefix, different on each
COUNTRY=             # two letters, such as CH; it decides the channels and the power
FREQUENCY_MHZ=2437   # channel 6
RATE_MBPS=12         # link.capacity_bps must say the same
MESH_ID=crowdvet
MONITOR=mon0         # empty on the ground station, which measures nothing
WAIT_S=30            # for a USB adapter that is still starting

fail() {
    echo "crowdvet-radio: $1" >&2
    exit "${2:-1}"
}

settings=${1:-/etc/crowdvet/radio.conf}
[ -r "$settings" ] || fail "cannot read $settings" 2
# An editor on Windows may have added a byte-order mark and carriage returns.
eval "$(tr -d '\r\357\273\277' <"$settings")"
case $ADDRESS in
    *.*.*.*/*) ;;
    *) fail "$settings: expected a line such as ADDRESS=10.77.0.3/24" 2 ;;
esac
command -v iw >/dev/null || fail "iw is missing; install it, for example with: apt install iw"

until iw dev "$INTERFACE" info >/dev/null 2>&1; do
    [ "$WAIT_S" -gt 0 ] || fail "no Wi-Fi adapter $INTERFACE; \`iw dev\` lists them for $settings"
    WAIT_S=$((WAIT_S - 1))
    sleep 1
done

# These fail harmlessly where there is nothing to undo.
nmcli device set "$INTERFACE" managed no 2>/dev/null || true
rfkill unblock wlan 2>/dev/null || true
iw dev "$INTERFACE" mesh leave 2>/dev/null || true
[ -z "$MONITOR" ] || iw dev "$MONITOR" del 2>/dev/null || true

[ -z "$COUNTRY" ] || iw reg set "$COUNTRY"
ip link set "$INTERFACE" down
iw dev "$INTERFACE" set type mp || fail "$INTERFACE cannot join a mesh; use an adapter that can"
ip link set "$INTERFACE" up
# Left alone, Linux broadcasts at 1 Mbit/s and every node repeats every broadcast. Five drones
# then fill the channel. A repeated frame would also be measured as its repeater's.
iw dev "$INTERFACE" mesh join "$MESH_ID" freq "$FREQUENCY_MHZ" NOHT mcast-rate "$RATE_MBPS" \
    mesh_fwding=0 mesh_max_peer_links=99
iw dev "$INTERFACE" set power_save off 2>/dev/null || true
ip address flush dev "$INTERFACE"
ip address add "$ADDRESS" broadcast + dev "$INTERFACE"

if [ -n "$MONITOR" ]; then
    iw dev "$INTERFACE" interface add "$MONITOR" type monitor ||
        fail "$INTERFACE has no monitor mode; use an adapter that has"
    ip link set "$MONITOR" up
    # The default limit on a socket's buffer holds under 200 frames.
    [ "$(sysctl -n net.core.rmem_max)" -ge 4194304 ] || sysctl -qw net.core.rmem_max=4194304
fi
echo "$INTERFACE is on mesh $MESH_ID at $FREQUENCY_MHZ MHz as $ADDRESS"
