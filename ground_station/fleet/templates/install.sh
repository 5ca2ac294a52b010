#!/bin/sh
# Installs this folder on its drone's companion computer. Propellers off, autopilot connected.
#
#   sudo sh install.sh            install, or update, and start
#   sh install.sh --prefix DIR    only put the files under DIR: no user, service or autopilot
#
# It refuses an armed drone, with status 3. If it cannot tell, it needs --disarmed as your word.
# pip fetches the locked dependencies, unless they are installed or lie in a folder `wheels` here.
set -eu
umask 022

fail() {
    echo "install: $1" >&2
    exit "${2:-1}"
}

here=$(cd "$(dirname "$0")" && pwd)
vouched=
[ "${1:-}" != --disarmed ] || { vouched=yes && shift; }
case "$#:${1:-}" in
    0:) prefix= ;;
    2:--prefix) mkdir -p "$2" && prefix=$(cd "$2" && pwd) || exit 2 ;;
    *) fail "usage: sudo sh install.sh [--disarmed] [--prefix DIR]" 2 ;;
esac
python=${PYTHON:-python3}
program=$prefix/opt/crowdvet
settings=$prefix/etc/crowdvet
units=$prefix/etc/systemd/system

on_this_computer() { [ -z "$prefix" ]; }
has_radio() { [ -f "$here/radio.conf" ]; }
systemd_runs() { on_this_computer && [ -d /run/systemd/system ]; }
only_vets() { grep -q '^ExecStart=.* vet ' "$here/crowdvet.service"; }
# The files that the service reads, each named by `crowdvet fleet build`.
setting_files() {
    cut -c 67- "$here/SHA256SUMS" |
        grep -v -e '\.whl$' -e '\.service$' -e '^install\.sh$' -e '^is-armed$' -e '^constraints\.txt$'
}

check_the_folder() {
    [ -f "$here/SHA256SUMS" ] || fail "$here is not a whole drone folder; copy it again"
    # A changed vehicle.yaml is its owner's affair. A missing file or a damaged program is not.
    for name in $(cut -c 67- "$here/SHA256SUMS") drone.key; do
        [ -r "$here/$name" ] || fail "cannot read $here/$name; copy the whole folder, and use sudo"
    done
    (cd "$here" && grep '\.whl$' SHA256SUMS | sha256sum --check --status) ||
        fail "the wheel in $here is damaged; copy the folder again"
    wheel=$here/$(grep '\.whl$' "$here/SHA256SUMS" | cut -c 67-)
}

check_the_computer() {
    ! on_this_computer || [ "$(id -u)" = 0 ] || fail "run this as root: sudo sh $0"
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "needs Python 3.11 or later; name one with: sudo PYTHON=python3.11 sh $0"
    "$python" -c 'import sys; sys.exit(sys.maxsize < 2**32)' ||
        fail "needs a 64-bit system, since MAVSDK has no package for 32-bit ARM"
    missing=
    "$python" -c 'import ensurepip' 2>/dev/null || missing=python3-venv
    if on_this_computer && has_radio; then
        command -v iw >/dev/null || missing="$missing iw"
        command -v ip >/dev/null || missing="$missing iproute2"
    fi
    [ -n "$missing" ] || return 0
    { on_this_computer && command -v apt-get >/dev/null; } || fail "install these first: $missing"
    echo "Installing with apt: $missing"
    # shellcheck disable=SC2086
    { apt-get update -qq && apt-get install -qq -y $missing >/dev/null; } || fail "could not install $missing"
}

check_that_it_is_disarmed() {
    [ -f "$settings/vehicle.yaml" ] || return 0
    service=stopped status=0
    ! { systemd_runs && systemctl is-active --quiet crowdvet; } || service=running
    "$program/bin/python" -I "$here/is-armed" "$prefix" $service >/dev/null 2>&1 || status=$?
    [ $status != 3 ] || fail "the drone is armed, so nothing was changed. Land and disarm it" 3
    [ $status = 0 ] || [ $service = stopped ] || [ -n "$vouched" ] ||
        fail "cannot tell whether the drone is armed, since its service is writing no log. Nothing \
was changed. If you can see that it is disarmed, add --disarmed" 3
}

install_the_program() {
    echo "Installing the program and its dependencies, which can take some minutes"
    [ -x "$program/bin/pip" ] || "$python" -m venv "$program"
    set -- "$program/bin/pip" install --quiet --disable-pip-version-check
    [ ! -d "$here/wheels" ] || set -- "$@" --no-index --find-links "$here/wheels"
    "$@" --constraint "$here/constraints.txt" "$wheel" ||
        fail "pip could not install the dependencies. Go online, or build the fleet with \
--wheels $(uname -m):$("$python" -c 'import sys; print(*sys.version_info[:2], sep=".")')"
    # pip skips a wheel whose version it has, though the code in it may differ.
    "$@" --force-reinstall --no-deps "$wheel"
    # Your own controller and scorers lie among the settings. This lets Python import them there.
    for packages in "$program"/lib/python3*/site-packages; do
        echo ../../../../../etc/crowdvet >"$packages/crowdvet-plugins.pth"
    done
}

install_the_settings() {
    set --
    if on_this_computer; then
        # MAVSDK keeps a cache in the home folder, and the service can write only to this one.
        id crowdvet >/dev/null 2>&1 ||
            useradd --system --user-group --home-dir /var/lib/crowdvet --shell /usr/sbin/nologin crowdvet
        set -- -g crowdvet
    fi
    install -d "$prefix/etc" "$units"
    install -d -m 750 "$@" "$settings"
    for name in $(setting_files) drone.key; do
        if [ -f "$settings/$name" ] && ! cmp -s "$here/$name" "$settings/$name"; then
            mv "$settings/$name" "$settings/$name.previous"
            echo "Replaced $settings/$name; the old one is $name.previous"
        fi
        install -m 640 "$@" "$here/$name" "$settings/"
    done
    install -m 644 "$here"/*.service "$units/"
    logs=$(sed -n 's/^ReadWritePaths=-//p' "$here/crowdvet.service")
    if on_this_computer && [ -n "$logs" ]; then
        [ -d "$logs" ] || install -d -m 700 -o crowdvet -g crowdvet "$logs"
        runuser -u crowdvet -- test -w "$logs" ||
            fail "the user crowdvet cannot write to storage.folder; run: chown crowdvet $logs"
    fi
}

check_the_folder
check_the_computer
check_that_it_is_disarmed
if systemd_runs; then
    # It holds the autopilot's port. It is absent on a first install.
    systemctl stop crowdvet 2>/dev/null || true
fi
install_the_program
install_the_settings
echo "Installed $(basename "$wheel") in $program, and its settings in $settings"
on_this_computer || exit 0

if has_radio; then
    systemctl enable --quiet crowdvet-radio
elif [ -f "$units/crowdvet-radio.service" ]; then
    systemctl disable --quiet crowdvet-radio
fi
systemctl enable --quiet crowdvet
if systemd_runs; then
    systemctl daemon-reload
    ! has_radio || systemctl restart crowdvet-radio
fi
# Indoors, or with the radio still starting, some checks wait. The service goes on with them.
only_vets || "$program/bin/crowdvet" check "$settings/vehicle.yaml" --set-params ||
    echo "Not every check passes yet. If PX4 did not answer, mend that and run this again."
! systemd_runs || systemctl start crowdvet
if only_vets; then
    echo "Done. PX4's parameters are left to whoever flies this drone; px4.params has its return height."
else
    echo "Done. Switch the whole drone off and on, so that PX4 takes its new id."
fi
