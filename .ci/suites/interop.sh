#!/usr/bin/env bash
# Chargers and a CPMS written with PyPI ocpp and npm ocpp-rpc, against the real binary.
set -euo pipefail
cd "$(dirname "$0")/../.."

target=$(realpath --canonicalize-missing "${CARGO_TARGET_DIR:-target}")
npm install --silent --no-audit --no-fund --no-package-lock --ignore-scripts --prefix "$target/interop" ocpp-rpc@2.2.1
cargo build --quiet --bin wattbid --test product
export NODE_PATH="$target/interop/node_modules" WATTBID_BINARY="$target/debug/wattbid"
python -B -m unittest discover --start-directory tests/interop --verbose
