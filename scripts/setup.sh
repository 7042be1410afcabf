# Sourced by the other scripts: system libraries, and the environment in .venv.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
VENV=${LIFTBREG_VENV:-$ROOT/.venv}
QT_LIBRARIES=(
    libgl1 libegl1 libgl1-mesa-dri libglx-mesa0 libglib2.0-0 libxkbcommon-x11-0 libdbus-1-3
    libfontconfig1 fonts-dejavu-core
    libxcb-{cursor0,icccm4,image0,keysyms1,randr0,render-util0,shape0,xinerama0}
)
CZI_BUILD_TOOLS=(cmake make g++ libcurl4-openssl-dev libeigen3-dev libzstd-dev)
IS_NEW_ENOUGH='import sys; sys.exit(sys.version_info < (3, 14))'

has_display() {
    [[ $(uname) != Linux || -n ${DISPLAY:-}${WAYLAND_DISPLAY:-} ]]
}

is_installed() {
    # Newer releases of Debian and Ubuntu add t64 to some names.
    [[ $(dpkg-query -W -f='${db:Status-Abbrev}' "$1" "$1t64" 2>/dev/null) == *ii* ]]
}

need_packages() {
    [[ $(uname) == Linux ]] || return 0
    if ! command -v dpkg-query >/dev/null; then
        echo "If a library is missing, install what Debian calls: $*" >&2
        return 0
    fi
    local missing=() name
    for name in "$@"; do is_installed "$name" || missing+=("$name"); done
    ((${#missing[@]})) || return 0
    if (($(id -u) != 0)); then
        echo "Some system packages are missing. Type this, and run the script again:" >&2
        echo "    sudo apt-get update && sudo apt-get install ${missing[*]}" >&2
        exit 1
    fi
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

make_environment() {
    local python
    for python in ${PYTHON:-} "python$(<"$ROOT/.python-version")" python3; do
        "$python" -c "$IS_NEW_ENOUGH" 2>/dev/null || continue
        "$python" -c 'import ensurepip' 2>/dev/null || need_packages python3-venv
        "$python" -m venv --clear "$VENV"
        return
    done
    echo "Python 3.14 or later is needed. Install it, or set PYTHON to its path." >&2
    exit 1
}

# Installs the checkout with the given extras, unless that is done for this pyproject.toml.
need_environment() {
    local stamp=$VENV/installed-$1 wanted
    wanted="$ROOT $(cksum <"$ROOT/pyproject.toml")"
    [[ -x $VENV/bin/pip ]] && "$VENV/bin/python" -c "$IS_NEW_ENOUGH" || make_environment
    if [[ ! -f $stamp || $(<"$stamp") != "$wanted" ]]; then
        echo "Installing into $VENV. The first time, this takes a few minutes." >&2
        "$VENV/bin/python" -m pip install --quiet --disable-pip-version-check -e "$ROOT[$1]"
        echo "$wanted" >"$stamp"
    fi
    export PATH=$VENV/bin:$PATH
}

need_test_setup() {
    need_packages "${QT_LIBRARIES[@]}" xvfb xauth git "${CZI_BUILD_TOOLS[@]}"
    [[ $(uname) != Linux ]] || export CMAKE_TOOLCHAIN_FILE=$ROOT/scripts/system-libraries.cmake
    need_environment test
}

# Runs a command on a virtual screen where there can be one, so that no windows pop up.
on_virtual_screen() {
    if [[ $(uname) == Linux ]]; then
        QT_QPA_PLATFORM=xcb xvfb-run --auto-servernum --server-args="-screen 0 1600x1000x24" "$@"
    else
        "$@"
    fi
}
