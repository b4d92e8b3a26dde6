#!/bin/sh
# Drives a live testnet from the shell: splits it, heals it, crashes its leader and turns a tenth of
# it Byzantine. Watch it meanwhile with `conductor attach` in another terminal.
#
# Usage: examples/live-demo.sh [ARGUMENTS OF `conductor up`]     (default: --n 500)
# CONDUCTOR names the binary if it is not on the PATH.
set -eu

binary=${CONDUCTOR:-conductor}
if ! command -v "$binary" > /dev/null; then
    echo "error: cannot run $binary; install it with \`cargo install --path conductor\`, or set CONDUCTOR" >&2
    exit 2
fi
for argument in "$@"; do
    case $argument in --dir | --dir=*)
        echo "error: the demo drives the latest run, so it takes no --dir" >&2
        exit 2
    esac
done
[ $# -gt 0 ] || set -- --n 500

conductor() {
    printf '\n$ conductor %s\n' "$*"
    command "$binary" "$@"
}

conductor up --detach "$@"
trap 'conductor down' EXIT
trap 'exit 130' INT TERM
conductor wait --height 3 --timeout 5m

# Neither half has the votes for a certificate, so commits stop until the heal.
conductor fault partition groups=50%/rest
epoch=$(command "$binary" status | sed -n 's/^epoch \([0-9]*\).*/\1/p')
conductor wait --epoch $((epoch + 10)) --timeout 5m
conductor heal
conductor wait --commits 1 --timeout 5m

# The others go on without it, and it catches up from its disk.
conductor fault crash who=leader
conductor wait --commits 1 --timeout 5m
conductor status
conductor heal

conductor fault byzantine who=10% does=forge
conductor wait --commits 5 --timeout 5m

trap - EXIT
conductor down
grep -q '"verdict": "pass"' .testnet/latest/report.json
