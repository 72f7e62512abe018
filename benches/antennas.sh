#!/usr/bin/env bash
# Measures what a second receiving antenna gains, for docs/performance.md. Takes about ten minutes.
set -euo pipefail
cd "$(dirname "$0")/.."
otfs=${OTFS:-$(cargo build --release --quiet && echo "${CARGO_TARGET_DIR:-target}/release/otfs")}
while read -r point; do
    echo "== $point"
    # shellcheck disable=SC2086
    "$otfs" sweep link --compare default,lean,ofdm --bit-rate 1.42e6 --antennas 2 --ppm 20 --seed 41 --frames 3000 $point
done <<END
--snr -1,0,1,2
--snr 1,2.5,4,5.5 --doppler-hz 10
--snr 0,1,2,3 --antenna-correlation 0.7
--snr 15 --jammer-db 15
END
for antennas in 1 2; do
    "$otfs" bench --profile default --antennas $antennas --frames 2000
done
