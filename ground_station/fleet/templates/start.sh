#!/bin/sh
# Joins the fleet's radio, which asks for your password, and starts the ground station.
# Options go to `crowdvet ground`. Set CROWDVET to its path if `crowdvet` is not on the PATH.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
if [ -f "$here/radio.conf" ]; then
    sudo=$([ "$(id -u)" = 0 ] || echo sudo)
    $sudo sh "$here/crowdvet-radio.sh" "$here/radio.conf"
fi
exec "${CROWDVET:-crowdvet}" ground "$here" "$@"
