#!/bin/sh
# Sets up the swarm link on one Wi-Fi adapter: an 802.11s mesh that carries broadcasts at
# 12 Mbit/s and repeats nothing, and a monitor interface beside it for the measurements.
#
#   crowdvet-radio.sh [--keep] [FILE]
#
# FILE holds the settings below, and is /etc/crowdvet/radio.conf by default. With --keep the script
# stays, and sets the adapter up again whenever a USB reset has undone that.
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
KIND=mesh            # or adhoc, in which no sleeping radio can hold the others back
MESH_ID=crowdvet
MONITOR=mon0         # empty on the ground station, which measures nothing
WAIT_S=30            # for a USB adapter that is still starting

fail() {
    echo "crowdvet-radio: $1" >&2
    exit "${2:-1}"
}

keep=
[ "${1:-}" != --keep ] || { keep=yes && shift; }
settings=${1:-/etc/crowdvet/radio.conf}
[ -r "$settings" ] || fail "cannot read $settings" 2
# An editor on Windows may have added a byte-order mark and carriage returns.
eval "$(tr -d '\r\357\273\277' <"$settings")"
case $ADDRESS in
    *.*.*.*/*) ;;
    *) fail "$settings: expected a line such as ADDRESS=10.77.0.3/24" 2 ;;
esac
case $KIND in
    mesh | adhoc) ;;
    *) fail "$settings: expected KIND=mesh or KIND=adhoc" 2 ;;
esac
command -v iw >/dev/null || fail "iw is missing; install it, for example with: apt install iw"

await_the_adapter() {
    left_s=$WAIT_S
    until iw dev "$INTERFACE" info >/dev/null 2>&1; do
        [ "$left_s" -gt 0 ] || fail "no Wi-Fi adapter $INTERFACE; \`iw dev\` lists them for $settings"
        left_s=$((left_s - 1))
        sleep 1
    done
}

set_the_country() {
    iw reg set "$COUNTRY"
    # Linux answers later, and passes over a code that it does not know.
    for _ in 1 2 3; do
        case $(iw reg get) in *"country $COUNTRY:"*) return ;; esac
        sleep 1
    done
    echo "crowdvet-radio: Linux ignored COUNTRY=$COUNTRY; correct it, or install wireless-regdb" >&2
}

join() {
    if [ "$KIND" = adhoc ]; then
        # Radios that chose a cell's address for themselves could form two cells.
        iw dev "$INTERFACE" ibss join "$MESH_ID" "$FREQUENCY_MHZ" NOHT fixed-freq 02:63:72:6f:77:64 \
            mcast-rate "$RATE_MBPS"
    else
        # Left alone, Linux broadcasts at 1 Mbit/s and every node repeats every broadcast. Five
        # drones then fill the channel. A repeated frame would also be measured as its repeater's.
        # While any member saves power, every broadcast waits for a DTIM beacon: by default for 2 s,
        # and until half an hour after that member has left.
        iw dev "$INTERFACE" mesh join "$MESH_ID" freq "$FREQUENCY_MHZ" NOHT mcast-rate "$RATE_MBPS" \
            beacon-interval 100 dtim-period 1 \
            mesh_fwding=0 mesh_max_peer_links=99 mesh_power_mode=active mesh_plink_timeout=10
    fi
}

set_up() {
    await_the_adapter
    # These fail harmlessly where there is nothing to undo.
    nmcli device set "$INTERFACE" managed no 2>/dev/null || true
    rfkill unblock wlan 2>/dev/null || true
    [ -z "$MONITOR" ] || iw dev "$MONITOR" del 2>/dev/null || true

    [ -z "$COUNTRY" ] || set_the_country
    ip link set "$INTERFACE" down
    [ "$KIND" = adhoc ] && type=ibss || type=mp
    iw dev "$INTERFACE" set type $type || fail "$INTERFACE cannot join a $KIND network; use an adapter that can"
    ip link set "$INTERFACE" up
    # The AR9271's firmware ignores mcast-rate, and broadcasts at the lowest rate that is allowed.
    case $(readlink "/sys/class/net/$INTERFACE/device/driver" 2>/dev/null) in
        */ath9k_htc) iw dev "$INTERFACE" set bitrates legacy-2.4 "$RATE_MBPS" ;;
    esac
    join || fail "$INTERFACE cannot send at $FREQUENCY_MHZ MHz and $RATE_MBPS Mbit/s. Choose a \
channel that \`iw list\` shows without 'disabled', 'no IR' or 'radar detection', and set COUNTRY"
    iw dev "$INTERFACE" set power_save off 2>/dev/null || true
    ip address flush dev "$INTERFACE"
    ip address add "$ADDRESS" broadcast + dev "$INTERFACE"

    if [ -n "$MONITOR" ]; then
        iw dev "$INTERFACE" interface add "$MONITOR" type monitor ||
            fail "$INTERFACE has no monitor mode; use an adapter that has"
        ip link set "$MONITOR" up
        # The default limit on a socket's buffer holds under 200 frames. A container cannot raise it.
        { [ "$(sysctl -n net.core.rmem_max)" -ge 4194304 ] || sysctl -qw net.core.rmem_max=4194304; } 2>/dev/null || true
    fi
    echo "$INTERFACE is on $KIND $MESH_ID at $FREQUENCY_MHZ MHz as $ADDRESS"
}

is_set_up() {
    case $(ip -o address show up dev "$INTERFACE" 2>/dev/null) in *" $ADDRESS "*) ;; *) return 1 ;; esac
    [ -z "$MONITOR" ] || [ -n "$(ip -o link show up dev "$MONITOR" 2>/dev/null)" ]
}

# crowdvet may not change the power itself, so it leaves this file while it sends a drill's ghost.
follow_the_drill() {
    if [ -e /run/crowdvet/drill ]; then
        step=$(((${step:-0} + 3) % 7))
        iw dev "$INTERFACE" set txpower limit $((800 + 200 * step)) || true
    elif [ -n "${step:-}" ]; then
        step=
        iw dev "$INTERFACE" set txpower auto || true
    fi
}

set_up
while [ -n "$keep" ]; do
    sleep 1
    follow_the_drill
    is_set_up || { echo "$INTERFACE has lost its set-up" && set_up; }
done
