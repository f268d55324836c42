# shellcheck shell=bash
# What the scripts share. They run from the top of the checkout.
set -euo pipefail
cd -P "$(dirname "${BASH_SOURCE[0]}")/.."
PATH=$PATH:/usr/sbin:/sbin

say() { printf '==> %s\n' "$*" >&2; }
fail() { printf 'error: %s\n' "$*" >&2; exit 1; }
have() { command -v "$1" >/dev/null; }

# sudo may ask for a password, but only once and only where someone is there to type it.
can_be_root() {
    [ "$EUID" = 0 ] && return
    have sudo || return
    sudo -n true 2>/dev/null && return
    [ -t 0 ] && [ -z "${PWE3_SUDO_ASKED:-}" ] && export PWE3_SUDO_ASKED=1 && sudo -v
}

# Takes VAR=value before the command, as env does. Root leaves no bytecode in a user's checkout.
as_root() {
    if [ "$EUID" = 0 ]; then
        env "$@"
    else
        sudo env "PATH=$PATH" PYTHONDONTWRITEBYTECODE=1 "$@"
    fi
}

# Prints why no lab can run here on the datapath that is named, or nothing.
lab_obstacle() {
    if can_be_root; then
        as_root .venv/bin/python -c 'import sys; from pwe3app.lab.machine.sandbox import obstacle
print(obstacle(sys.argv[1]) or "")' "${1:-user}"
    else
        echo "a lab needs root or sudo"
    fi
}

# Ask now, so that the scripts that this one calls need not.
can_be_root || true
