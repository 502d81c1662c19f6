#!/usr/bin/env bash
# Stands in for cargo, so that `pip wheel` packs the binary that `cargo test` has built. Without a test among the targets,
# cargo would drop the features that the tests' own dependencies turn on, and build half of the tree again.
set -euo pipefail
[[ $1 == rustc ]] || exec cargo "$@"
cargo "$@" --test http | jq --compact-output 'select(.profile.test != true)'
