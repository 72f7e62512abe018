#!/usr/bin/env bash
# Runs liquid-dsp's OFDM receiver and `otfs rx` in turn, then measures threads and memory.
# Needs a C compiler and libliquid-dev, and 1.5 GB in the temporary directory.
set -euo pipefail
cd "$(dirname "$0")/.."
export LC_ALL=C TIMEFORMAT='%R %U %S'
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cargo build --release --quiet "$@"
otfs=${CARGO_TARGET_DIR:-target}/release/otfs
cc -O2 benches/peer/ofdm_peer.c -o "$work/peer" -lliquid -lm

# FILE FRAMES PROFILE CHANNEL-FLAGS...
record() { "$otfs" tx --frames "$2" --profile "$3" --mcs "${mcs:-qpsk-1/2}" --iq - -q 2>/dev/null |
    "$otfs" channel --iq - --output "$work/$1" --profile "$3" -q "${@:4}" >/dev/null; }
# Prints the payload's bits, then the seconds of clock, user and system time. Reading the file counts too.
receive() { { time "$otfs" rx --iq "$work/$1" --json -q "${@:2}" >"$work/result"; } 2>"$work/time"
    echo "$((8 * $(sed -E 's/.*"payload_bytes":([0-9]+).*/\1/' "$work/result"))) $(cat "$work/time")"; }

echo "Clean channel, payload Mbit per second of processor time"
record clean.cf32 10000 default --channel awgn --snr-db 30
for _ in 1 2 3; do
    echo "$("$work/peer") $(receive clean.cf32 --threads 1)" |
        awk '{ ours = $2 / ($4 + $5); printf "  peer %.1f   otfs %.1f   ratio %.2f\n", $1 / 1e6, ours / 1e6, ours / $1 }'
done

echo "Decoding threads, on 64qam-3/4 over EVA at 17 dB, where most frames take every pass"
mcs=64qam-3/4 record hard.cf32 800 default --snr-db 17
for _ in 1 2 3; do
    echo "$(receive hard.cf32 --threads 1) $(receive hard.cf32 --threads 2)" |
        awk '{ printf "  one %.2f s   two %.2f s   ratio %.2f\n", $2, $6, $2 / $6 }'
done

echo "The profile wide on EVA at 20 dB: 3.4 s of signal"
record wide.cs16 2000 wide --snr-db 20 --gain-db -6
receive wide.cs16 --profile wide | awk '{ printf "  %.2f s by the clock, %.2f s of processor time\n", $2, $3 + $4 }'

echo "Peak memory of loopback"
for frames in 2000 20000; do
    "$otfs" loopback --frames $frames -q >/dev/null &
    while peak=$(awk '/VmHWM/ { print $2; found = 1 } END { exit !found }' "/proc/$!/status" 2>/dev/null); do
        kilobytes=$peak
        sleep 0.05
    done
    echo "  $frames frames: $((kilobytes / 1000)) MB"
done
