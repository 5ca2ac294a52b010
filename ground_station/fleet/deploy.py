"""`crowdvet fleet deploy`: gives a drone its own folder, and runs the install command in it."""

import tarfile

from ground_station.fleet.remote import Drone, DroneError, Say, printable

# The folder holds the drone's key, so it is removed however the install ends. /tmp may be in RAM.
_INSTALL = """
umask 077
folder=$(mktemp -d /var/tmp/crowdvet.XXXXXX) || exit 1
trap 'rm -rf "$folder"' EXIT
trap 'exit 1' HUP INT TERM PIPE
tar -xmof - -C "$folder" || exit 1
as_root sh "$folder/drone/install.sh" "$@"
"""


def deploy(drone: Drone, say: Say, *, disarmed: bool = False) -> str:
    """`disarmed` is the operator's word, for a drone that cannot tell. It overrules no drone."""
    if not (drone.folder / "SHA256SUMS").is_file():
        raise DroneError("failed", f"{drone.folder} is missing or not whole; build the fleet again")
    size_mb = sum(path.stat().st_size for path in drone.folder.rglob("*")) / 1e6
    say(f"Copying {size_mb:.1f} MB")
    options = ["--disarmed"] * disarmed + ["--prefix", drone.prefix] * bool(drone.prefix)
    last = ""
    with drone.running(_INSTALL, *options) as (to_drone, from_drone):
        with tarfile.open(fileobj=to_drone, mode="w|", dereference=True) as archive:
            archive.add(drone.folder, "drone")
        to_drone.close()
        for line in from_drone:
            say(last := printable(line))
    return last
