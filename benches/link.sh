#!/usr/bin/env bash
# Measures the tables of docs/performance.md: frames lost through the whole link. Takes about five minutes.
set -euo pipefail
cd "$(dirname "$0")/.."
cargo build --release --quiet "$@"
sweep() { echo "== $*"; "${CARGO_TARGET_DIR:-target}/release/otfs" sweep link "$@"; }

sweep --ppm 20 --channel awgn --snr 1,1.25,1.5,2,4
sweep --ppm 20 --doppler-hz 10,333,1125,2730 --snr 5,6,7,8,9,12,15,30
sweep --ppm 20 --mcs 16qam-1/2 --snr 11,12,13,15
sweep --ppm 20 --mcs 64qam-3/4 --snr 22,23,24,27
for channel in etu tdl-c tdl-d; do
    sweep --ppm 20 --channel $channel --doppler-hz 1125,2730 --snr 3,4,5,6,7,9
done
sweep --ppm 20 --frames 6000 --seed 11 --snr 6,6.5,7,7.5,8,8.5 \
    --methods lmmse,lmmse+pnp,pnp+lmmse,pnp,empirical+pnp,pnp-exact,oamp
for fault in "--ppm 0" "--ppm 40 --carrier-hz 5.8e9" "--ppm -40 --carrier-hz 5.8e9" "--dc-db 10" \
    "--iq-gain-db 0.5 --iq-phase-deg 3" "--bits 8" "--drift-hz-per-s 1000" "--gain-db -60" "--gain-db 60" "--tone-db 0"; do
    # shellcheck disable=SC2086
    sweep --snr 5,6,7 $fault
done
