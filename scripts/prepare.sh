# Sourced by the other scripts: checks the machine, and installs only what is missing.
set -euo pipefail
repository=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
PATH=$PATH:/usr/local/sbin:/usr/sbin:/sbin

# Each entry is COMMAND:PACKAGE.
LAB_TOOLS=(mnexec:mininet ovs-vswitchd:openvswitch-switch ethtool:ethtool tc:iproute2
    ifconfig:net-tools setpriv:util-linux ping:iputils-ping)

refuse() {
    echo "$*" >&2
    exit 2
}

# Runs a command with its output in install.log, which is shown only if the command fails.
logged() {
    local log=$repository/install.log
    [[ -n ${log_started:-} ]] || : >"$log"
    log_started=1
    echo "+ $*" >>"$log"
    "$@" >>"$log" 2>&1 </dev/null && return
    cat "$log" >&2
    refuse "could not install: $1 failed, as shown above and in $log"
}

update_package_lists() {
    apt-get update || echo "could not update the package lists; trying the old ones"
}

# Exits unless this is root on Linux. The argument says what can be done without.
need_root_on_linux() {
    [[ $(uname -s) == Linux ]] || refuse "$0 needs Linux, for Mininet. $1"
    [[ $(id -u) == 0 ]] || refuse "$0 needs root, to make network namespaces: run sudo $0. $1"
}

install_packages() {
    command -v apt-get >/dev/null && [[ $(id -u) == 0 ]] ||
        refuse "install these first (Debian's names): $*"
    echo "installing $*" >&2
    logged update_package_lists
    DEBIAN_FRONTEND=noninteractive logged apt-get install -y --no-install-recommends "$@"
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
    [[ -x $venv/bin/pip ]] || logged "$python" -m venv "$venv"
    stamp=$venv/installed-$extras
    if ! cmp -s "$repository/setup.cfg" "$stamp"; then
        echo "installing densecast into $venv" >&2
        logged "$venv/bin/pip" install --upgrade pip
        logged "$venv/bin/pip" install --editable "$repository${extras:+[$extras]}"
        cp "$repository/setup.cfg" "$stamp"
    fi
    PATH=$venv/bin:$PATH
}

# Gives what root made in the checkout to whoever ran sudo.
hand_back() {
    if [[ -n ${SUDO_UID:-} && $(stat -c %u "$repository") == "$SUDO_UID" ]]; then
        find "$repository" -xdev -user root -exec chown -h "$SUDO_UID:$SUDO_GID" {} +
    fi
}
trap hand_back EXIT
