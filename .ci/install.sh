#!/usr/bin/env bash
# Installs the last commit as users do, from `cargo package` and from a git URL, and runs `replay` and
# `demo` outside the checkout. It builds twice, so it is for releases and not for every change.
# Arguments go to `cargo install`; --debug makes it quicker.
set -euo pipefail
cd "$(dirname "$0")/.."

export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}
scratch=$(mktemp -d)
demo=
trap '[ -z "$demo" ] || kill "$demo"; rm -rf "$scratch"' EXIT

try() {
    local wattbid=$1/bin/wattbid address='' _
    "$wattbid" replay --to 2019-09-03 --json >replay.json
    grep -q '"limit_violations": 0' replay.json

    WATTBID_TOKEN=install-check "$wattbid" demo --port 0 >demo.txt &
    demo=$!
    for _ in $(seq 300); do
        kill -0 "$demo"
        address=$(grep -o -m 1 'http://127.0.0.1:[0-9]*' demo.txt) && break
        sleep 1
    done
    curl --fail --silent --show-error --noproxy '*' --header 'Authorization: Bearer install-check' \
        --output sessions.json "$address/api/v1/sessions"
    grep -q '"charger"' sessions.json
    kill "$demo"
    wait "$demo"
    demo=
    echo "$(basename "$1"): replay and demo work"
}

git clone --quiet . "$scratch/clone"
cd "$scratch/clone"
cargo package --locked --no-verify
package=wattbid-$(cargo pkgid | sed 's/.*[#@]//')
cd "$scratch"
tar -xzf "$CARGO_TARGET_DIR/package/$package.crate"
cargo install --locked --path "$package" --root from-package "$@"
cargo install --locked --git "file://$scratch/clone" --root from-git "$@"
rm -rf clone "$package"

try "$scratch/from-package"
try "$scratch/from-git"
