#!/usr/bin/env bash
# Two ends of `otfs link` without a radio: each in a network namespace of its own, with the simulated channel between
# them. It needs no root, and touches no network but its own.
#
#   examples/two-ends.sh                   pings the far end
#   examples/two-ends.sh COMMAND ...       runs that at the near end, 10.9.0.1 and fd09::1. The far end is 10.9.0.2 and
#                                          fd09::2, and `$FAR COMMAND` runs a command there
#
# AIR is the filter that each direction goes through. LINK holds more flags for both ends, and NEAR_LINK for the near
# one, whose messages and result go to standard error. OTFS is the program, which is otherwise built.
set -euo pipefail

if [ -z "${OTFS:-}" ]; then
    root=$(cd "$(dirname "$0")/.." && pwd)
    cargo build --release --locked --manifest-path "$root/Cargo.toml"
    export OTFS=${CARGO_TARGET_DIR:-$root/target}/release/otfs
fi
if [ -z "${IN_NEAR_NAMESPACE:-}" ]; then
    IN_NEAR_NAMESPACE=1 exec unshare $([ "$(id -u)" = 0 ] || echo --map-root-user) --net "$BASH" "$0" "$@"
fi
air=${AIR:-$OTFS channel --quiet --iq - --output - --channel eva --doppler-hz 1125 --snr-db 20}
[ $# -gt 0 ] || set -- ping -c 10 -i 0.3 10.9.0.2

work=$(mktemp -d)
ends=()
trap 'kill "${ends[@]}" 2>/dev/null || true; wait; rm -r "$work"' EXIT
mkfifo "$work"/{near,far}.{out,in}
"$OTFS" keygen --output "$work/key"

# The first argument is the end's name, and the second its number.
flags() {
    echo --quiet --key key --address "10.9.0.$2/24,fd09::$2/64" --iq-out "$1.out" --iq-in "$1.in" ${LINK:-}
}
(cd "$work" && exec "$OTFS" link $(flags near 1) ${NEAR_LINK:-} >&2 2> >(tee near.said >&2)) &
ends+=($!)
(cd "$work" && exec unshare --net "$OTFS" link $(flags far 2) >/dev/null 2>far.said) &
ends+=($!)
export FAR="nsenter --target $! --net"
sh -c "$air" <"$work/near.out" >"$work/far.in" 2>/dev/null &
sh -c "$air" <"$work/far.out" >"$work/near.in" 2>/dev/null &

for _ in $(seq 3000); do
    if [ "$(grep -ls 'link is up' "$work"/*.said | wc -l)" = 2 ]; then
        "$@"
        exit
    fi
    kill -0 "${ends[@]}" 2>/dev/null || break
    sleep 0.01
done
echo "The link did not come up." >&2
exit 1
