#!/usr/bin/env bash
# Builds the two adapters and tests them. SEEDS sets the seeds of each hunt, and CONDUCTOR the binary.
set -euo pipefail
cd "$(dirname "$0")"
cargo build --release --locked
if [ -z "${CONDUCTOR:-}" ]; then
    cargo build --release --manifest-path ../../Cargo.toml --bin conductor
    CONDUCTOR=$PWD/../../target/release/conductor
fi
runs=$(mktemp -d)
echo "Runs are kept in $runs until all have passed."

# expect CODE ARGUMENTS…: runs the conductor in a new folder, $dir.
expect() {
    local wanted=$1 code=0
    shift
    dir=$(mktemp -d -p "$runs")
    "$CONDUCTOR" "$@" --dir "$dir" >"$dir.out" 2>&1 || code=$?
    if [ "$code" != "$wanted" ]; then
        cat "$dir.out"
        echo "FAILED, with exit code $code and not $wanted: conductor $*"
        exit 1
    fi
    echo "ok: conductor $*"
}

# check PROGRAM TOLERATES N FLAW
check() {
    local node=target/release/$1 setting=(--n "$3" --set "node.tolerates=$2")
    for scenario in split-brain late-gst restarts.toml; do
        expect 0 run "$scenario" "${setting[@]}" --set load.per_epoch=2 --node "$node"
        local first=$dir
        expect 0 run "$first/scenario.toml" --node "$node"
        cmp "$first/transcript.txt" "$dir/transcript.txt"
        [ "$(grep '"digest"' "$first/report.json")" = "$(grep '"digest"' "$dir/report.json")" ]
    done
    expect 0 hunt "${setting[@]}" --seeds "${SEEDS:-1000}" --node "$node"
    expect 1 hunt "${setting[@]}" --seeds 30 --node "$node $4"
    local found=$dir/failure.toml
    expect 1 run "$found" --node "$node $4"
}

check raft-node crash 5 --forget-log
# Few seeds restart a voter in the middle of an election. This is the first.
forgetful="target/release/raft-node --forget-vote"
expect 1 hunt --n 3 --seed 65 --seeds 1 --node "$forgetful"
expect 1 run "$dir/failure.toml" --node "$forgetful"
check tendermint-node byzantine 4 --half-quorum
rm -r "$runs"
