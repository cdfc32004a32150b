# Sourced by the other scripts: checks the machine, and installs only what is missing.
set -euo pipefail
repository=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
PATH=$PATH:/usr/local/sbin:/usr/sbin:/sbin

# Each entry is COMMAND:PACKAGE.
LAB_TOOLS=(mnexec:mininet ovs-vswitchd:openvswitch-switch ethtool:ethtool tc:iproute2
    ifconfig:net-tools setpriv:util-linux)

refuse() {
    echo "$*" >&2
    exit 2
}

# The argument says what can be done without.
need_root_on_linux() {
    [[ $(uname -s) == Linux ]] || refuse "$0 needs Linux, for Mininet. $1"
    [[ $(id -u) == 0 ]] || refuse "$0 needs root, to make network namespaces: run sudo $0. $1"
}

install_packages() {
    command -v apt-get >/dev/null && [[ $(id -u) == 0 ]] ||
        refuse "install these first (Debian's names): $*"
    echo "installing $*" >&2
    apt-get update -qq >&2 || echo "could not update the package lists; trying the old ones" >&2
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

install_tools() {
    local entry missing=()
    for entry in "$@"; do
        command -v "${entry%%:*}" >/dev/null || missing+=("${entry#*:}")
    done
    [[ ${#missing[@]} == 0 ]] || install_packages "${missing[@]}"
}

# Makes .venv, or $VENV, with $PYTHON, and puts it first on PATH. The argument lists extras.
enter_environment() {
    local python=${PYTHON:-python3} venv=${VENV:-$repository/.venv} extras=${1:-} stamp
    "$python" -c 'import ensurepip' 2>/dev/null || install_packages python3 python3-venv
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 9))' ||
        refuse "densecast needs Python 3.9 or later; name one with PYTHON=python3.11"
    [[ -x $venv/bin/pip ]] || "$python" -m venv "$venv"
    stamp=$venv/installed-$extras
    if ! cmp -s "$repository/setup.cfg" "$stamp"; then
        echo "installing densecast into $venv" >&2
        "$venv/bin/pip" install -qq --upgrade pip
        "$venv/bin/pip" install -qq --editable "$repository${extras:+[$extras]}"
        cp "$repository/setup.cfg" "$stamp"
    fi
    PATH=$venv/bin:$PATH
}

# What root made in the checkout belongs to whoever ran sudo.
hand_back() {
    if [[ -n ${SUDO_UID:-} && $(stat -c %u "$repository") == "$SUDO_UID" ]]; then
        find "$repository" -xdev -user root -exec chown -h "$SUDO_UID:$SUDO_GID" {} +
    fi
}
trap hand_back EXIT
