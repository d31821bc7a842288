#!/usr/bin/env bash
# Prints the interpreter that owns GNU Radio. On Debian and Ubuntu, installs what is missing.
# Its arguments are the environment that is about to be made, which cannot be its own owner, and
# the conda environment to use, if any.
set -euo pipefail
venv=$1
conda=${2:-}
exec 3>&1 1>&2

fail() {
    echo "error: $*"
    exit 1
}

candidates() {
    if [ -n "$conda${GR_MMGAMP_PYTHON:-}" ]; then
        echo "${GR_MMGAMP_PYTHON:-$conda/bin/python}"
        return
    fi
    if script=$(command -v gnuradio-companion); then
        sed -n '1s/^#! *\(\/[^ ]*python[^ ]*\).*/\1/p' "$script"
    fi
    printf '%s\n' python3 /usr/bin/python3 "${HOME:-}/radioconda/bin/python" \
        {/opt/homebrew,/usr/local}/opt/gnuradio/libexec/venv/bin/python
}

# Sets owner and version.
find_owner() {
    while IFS= read -r name; do
        owner=$(command -v "$name") || continue
        case $owner in "$venv"/*) continue ;; esac
        version=$("$owner" -c 'from gnuradio import gr; print(gr.version())' 2>/dev/null </dev/null) &&
            return
    done < <(candidates)
    return 1
}

has_apt() {
    command -v apt-get >/dev/null && command -v dpkg >/dev/null
}

# apt_install REASON PACKAGE...
apt_install() {
    local run=(env DEBIAN_FRONTEND=noninteractive) answer
    local apt=(apt-get -q -o DPkg::Lock::Timeout=600)
    echo "$1, so gr-mmgamp will run:"
    shift
    echo "  sudo apt-get install --no-install-recommends $*"
    if [ -t 0 ]; then
        read -r -p "Go ahead? [Y/n] " answer || return 1
        case $answer in '' | [Yy]*) ;; *) return 1 ;; esac
    fi
    if [ "$(id -u)" != 0 ]; then
        command -v sudo >/dev/null || return 1
        if [ -t 0 ]; then run=(sudo "${run[@]}"); else run=(sudo -n "${run[@]}"); fi
    fi
    # The first finishes an interrupted installation. Whether either matters shows in the last.
    "${run[@]}" dpkg --configure -a </dev/null || true
    "${run[@]}" "${apt[@]}" update </dev/null || true
    "${run[@]}" "${apt[@]}" install -y --fix-broken --no-remove --no-install-recommends "$@" </dev/null
}

command_that_gets_gnuradio() {
    if command -v brew >/dev/null; then
        echo "brew install gnuradio"
    elif command -v dnf >/dev/null; then
        echo "sudo dnf install gnuradio"
    elif command -v pacman >/dev/null; then
        echo "sudo pacman -S gnuradio gnuradio-companion"
    else
        echo "conda install -c conda-forge gnuradio"
    fi
}

by_hand="run that command as an administrator, then try again"
if ! find_owner; then
    [ -z "${GR_MMGAMP_PYTHON:-}" ] ||
        fail "GR_MMGAMP_PYTHON is $GR_MMGAMP_PYTHON, which cannot import gnuradio.gr; correct or unset it"
    [ -z "$conda" ] ||
        fail "GNU Radio does not load in the active conda environment;" \
            "\`$conda/bin/python -c 'from gnuradio import gr'\` shows why. Mend it, or deactivate it"
    has_apt ||
        fail "GNU Radio was not found. Get it with \`$(command_that_gets_gnuradio)\`, or set" \
            "GR_MMGAMP_PYTHON to its interpreter. For the offline commands alone, \`pip install .\` is enough"
    apt_install "GNU Radio is not installed" gnuradio python3-venv libopenblas0-pthread \
        gir1.2-gtk-3.0 librsvg2-common fonts-dejavu-core ||
        fail "GNU Radio was not installed; $by_hand"
    find_owner ||
        fail "GNU Radio is installed but does not load; \`/usr/bin/python3 -c 'from gnuradio import gr'\`" \
            "shows why. A NumPy that pip put in ~/.local or /usr/local is the usual cause"
fi

case ${version#v} in
3.[0-9].*) fail "$owner has GNU Radio $version, and 3.10 is needed; get it with \`conda install -c conda-forge gnuradio\`" ;;
esac

if has_apt && [ "$owner" -ef /usr/bin/python3 ]; then
    if ! "$owner" -c 'import ensurepip' 2>/dev/null; then
        apt_install "Python cannot make virtual environments yet" python3-venv ||
            fail "python3-venv was not installed; $by_hand"
    fi
    if readlink /etc/alternatives/libblas.so.3-* 2>/dev/null | grep -q /blas/; then
        apt_install "NumPy is using the slow reference BLAS" libopenblas0-pthread ||
            echo "warning: going on with the slow BLAS"
    fi
fi
echo "$owner" >&3
