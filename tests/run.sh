#!/usr/bin/env bash
# Installs what the tests need, and runs them. Arguments go to `cargo test`: `--features train-ndarray` adds training.
set -euo pipefail
cd "$(dirname "$0")/.."

# Without --no-install-recommends, apt would add SoapySDR's uhd and remote modules, which broadcast on the network.
packages=(
    g++ pkg-config libsoapysdr-dev soapysdr0.8-module-hackrf libhackrf-dev gpsd gpsd-clients python3-gps python3-venv
    iputils-ping gnuradio
)
radios=(--features soapy -- --include-ignored)
if ! command -v apt-get >/dev/null; then
    echo "There is no apt here, so the tests of radios, gpsd and SigMF validation are left out." >&2
    radios=()
elif [ "$(dpkg-query -W -f '${Status}\n' "${packages[@]}" 2>/dev/null | grep -c 'ok installed')" != ${#packages[@]} ]; then
    as_root=$([ "$(id -u)" = 0 ] || echo sudo)
    $as_root apt-get update -qq
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${packages[@]}"
fi

export OTFS_TEST_PYTHON=$PWD/target/python/bin/python
pip=("$OTFS_TEST_PYTHON" -m pip install --quiet --disable-pip-version-check)
[ -x "$OTFS_TEST_PYTHON" ] || python3 -m venv target/python
"${pip[@]}" --requirement tests/requirements.txt

cargo test --locked "$@" ${radios[@]+"${radios[@]}"}

MATURIN_PEP517_ARGS="--profile dev --locked" "${pip[@]}" ./python
OTFS=${CARGO_TARGET_DIR:-$PWD/target}/debug/otfs target/python/bin/pytest --quiet python/tests
