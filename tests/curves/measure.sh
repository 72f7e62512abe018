#!/usr/bin/env bash
# Measures the stored curves again, each with the command on its first line. Arguments name some; without any, all.
set -euo pipefail
cd "$(dirname "$0")"
otfs=${OTFS:-$(cargo build --release --quiet && echo "${CARGO_TARGET_DIR:-../../target}/release/otfs")}
[ $# -gt 0 ] || set -- *.txt
for curve in "$@"; do
    read -r -a command <"$curve"
    result=$("$otfs" "${command[@]:1}")
    printf '%s\n%s\n' "${command[*]}" "$result" >"$curve"
done
