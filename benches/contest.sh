#!/usr/bin/env bash
# Measures lean, ofdm and the limit for docs/performance.md, and draws the README's plot. Takes about a quarter of an hour.
set -euo pipefail
cd "$(dirname "$0")/.."
otfs=${OTFS:-$(cargo build --release --quiet && echo "${CARGO_TARGET_DIR:-target}/release/otfs")}
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
sweep() { echo "== $*"; "$otfs" sweep link --ppm 20 --frames 3000 --seed 21 "$@"; }

sweep --compare lean,ofdm --bit-rate 1.43e6 --snr 1,2,3,4,5 --output "$work"
cp "$work/link-eva.svg" docs/images/contest.svg
while read -r rate doppler snrs; do
    sweep --compare lean,ofdm --bit-rate "$rate" --doppler-hz "$doppler" --snr "$snrs"
done <<END
1.43e6 2730 3,4
2.91e6 1125 8.5,9.5
2.91e6 2730 8,9
6.63e6 1125 17,18,19
6.63e6 2730 16.5,17.5,19.5
1.43e6 333 5,6.5
2.91e6 333 10,11.5
6.63e6 333 19,20.5
1.43e6 10 8,10
2.91e6 10 13,15
6.63e6 10 22,24
END
sweep --profile lean --bit-rate 1.43e6 --methods pnp-pilots+lmmse,pnp-pilots+pnp,empirical+pnp,pnp --snr 4
while read -r channel snr; do
    "$otfs" sweep link --ppm 20 --frames 1000 --seed 21 --compare lean,default --bit-rate 1.42e6 --channel "$channel" --snr "$snr"
done <<END
awgn 0.5
etu 4.5
tdl-a 5
tdl-c 5
tdl-d 1.5
END
