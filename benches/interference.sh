#!/usr/bin/env bash
# Measures what each fault of real air costs, for docs/performance.md. Takes a minute or two.
set -euo pipefail
cd "$(dirname "$0")/.."
otfs=${OTFS:-$(cargo build --release --quiet && echo "${CARGO_TARGET_DIR:-target}/release/otfs")}
while read -r fault; do
    echo "== $fault"
    # shellcheck disable=SC2086
    "$otfs" sweep link --compare default,lean,ofdm --mcs qpsk-1/2 --ppm 20 --seed 31 --frames 100 --snr 12 $fault | sed -n 3,5p
done <<END
--burst-db 30 --burst-us 5 --burst-period-us 1013
--burst-db 20 --burst-us 250 --burst-period-us 5065
--burst-db 20 --burst-us 250 --burst-period-us 1013
--burst-db 20 --burst-us 400 --burst-period-us 1013
--burst-db 3 --burst-us 400 --burst-period-us 2500
--neighbour-db 10
--neighbour-db 30
--neighbour-db 45
--neighbour-db 10 --neighbour-width-hz 200k
--neighbour-db 10 --neighbour-width-hz 400k
--neighbour-db 10 --neighbour-hop-us 625
--channel hst-sfn --doppler-hz 2730 --carrier-hz 5.9e9
--backoff-db 2
--backoff-db -6
END
"$otfs" sweep link --profile lean --bit-rate 1.43e6 --peak-db 6 --ppm 20 --seed 21 --frames 3000 --snr 6
