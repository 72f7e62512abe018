#!/usr/bin/env bash
# Installs what the tests need, and runs them. Arguments go to `cargo test`: `--features train-ndarray` adds training.
set -euo pipefail
cd "$(dirname "$0")/.."

# Without --no-install-recommends, apt would add SoapySDR's uhd and remote modules, which broadcast on the network.
packages=(g++ pkg-config libsoapysdr-dev soapysdr0.8-module-hackrf libhackrf-dev gpsd gpsd-clients python3-gps python3-venv iputils-ping)
if ! command -v apt-get >/dev/null; then
    echo "There is no apt here, so the tests of radios, gpsd and SigMF validation are left out." >&2
    exec cargo test --locked "$@"
fi
if [ "$(dpkg-query -W -f '${Status}\n' "${packages[@]}" 2>/dev/null | grep -c 'ok installed')" != ${#packages[@]} ]; then
    as_root=$([ "$(id -u)" = 0 ] || echo sudo)
    $as_root apt-get update -qq
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${packages[@]}"
fi

export OTFS_TEST_PYTHON=$PWD/target/python/bin/python
if ! "$OTFS_TEST_PYTHON" -c 'import sigmf' 2>/dev/null; then
    python3 -m venv target/python
    "$OTFS_TEST_PYTHON" -m pip install --quiet --disable-pip-version-check 'sigmf>=1.2,<2'
fi

cargo test --locked --features soapy "$@" -- --include-ignored
