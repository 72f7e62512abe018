#!/usr/bin/env bash
# Measures `otfs link` in real time, for docs/link.md. Needs ping, iperf3, python3 and two idle cores. Takes two minutes.
set -euo pipefail
cd "$(dirname "$0")/.."
export OTFS=${OTFS:-$(cargo build --release --quiet && realpath "${CARGO_TARGET_DIR:-target}/release/otfs")}
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
noise="$OTFS channel --quiet --iq - --output - --channel awgn --snr-db 12 --ppm 40"
# Its arguments are those of the client.
iperf='$FAR timeout 60 iperf3 --server --one-off --bind 10.9.0.2 >/dev/null & sleep 0.3; iperf3 --client 10.9.0.2 "$@" | grep receiver'

echo "== White noise at 12 dB"
AIR=$noise examples/two-ends.sh sh -c "echo up within \$((\$(date +%s%3N) - $(date +%s%3N))) ms
    ping -c 101 -i 0.05 10.9.0.2 | tee $work/pings | grep loss
    grep -o 'time=.*' $work/pings | sort -t= -k2 -n | sed -n '51s/time=/median /p'
    ping -q -c 16 -i 0.5 10.9.0.2 | sed -n 's/^rtt/under load:/p' & $iperf; wait" - --time 10

echo "== A tenth of all 4 ms stretches blanked"
cat >"$work/blank.py" <<END
import random, sys
while stretch := sys.stdin.buffer.read(128_000):
    sys.stdout.buffer.write(bytes(len(stretch)) if random.random() < 0.1 else stretch)
END
AIR="python3 $work/blank.py | $noise" examples/two-ends.sh ping -q -c 100 -i 0.05 -s 1400 -W 2 10.9.0.2 | tail -2

echo "== EVA at 1,125 Hz, from 25 dB to 5 dB and back, twice in 20 s"
cat >"$work/road.toml" <<END
connections = ["in -> channel -> out"]
blocks.in = { type = "iq_source", path = "-", low_latency = true }
blocks.out = { type = "iq_sink", path = "-" }
[blocks.channel]
type = "channel"
model = "eva"
drive = [$(for step in 0 1 2 3 4 5; do echo "{ time_s = $((5 * step)), snr_db = $((25 - step % 2 * 20)), doppler_hz = 1125 },"; done)]
END
AIR="$OTFS run --quiet $work/road.toml" examples/two-ends.sh sh -c "$iperf" - --time 20 --udp --bitrate 9M --length 1400
for mcs in {qpsk,16qam,64qam}-{1/3,1/2,2/3,3/4,5/6}; do
    for snr_db in 6 8 10 12 14 16 18 20 22 24; do
        echo "$snr_db $("$OTFS" loopback --json --frames 200 --mcs "$mcs" --snr-db $snr_db --seed $snr_db 2>/dev/null || true)"
    done
done | python3 -c "
import json, sys
best = {}
for snr_db, *result in (line.split(maxsplit=1) for line in sys.stdin):
    for run in map(json.loads, result):
        best[snr_db] = max(best.get(snr_db, 0), run['payload_bytes'] * 8e-6 / run['seconds'])
print(f'the best fixed MCS for each moment, with no protocol at all: {sum(best.values()) / len(best):.2f} Mbit/s')"
