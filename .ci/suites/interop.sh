#!/usr/bin/env bash
# Chargers and a CPMS written with PyPI ocpp and npm ocpp-rpc, against the real binary.
set -euo pipefail

modules=target/interop
npm install --silent --no-audit --no-fund --no-package-lock --ignore-scripts --prefix "$modules" ocpp-rpc@2.2.1
cargo build --quiet
NODE_PATH="$PWD/$modules/node_modules" python -B -m unittest discover --start-directory tests/interop --verbose
