#!/usr/bin/env bash
# Every meter preset, against a Modbus TCP server written with PyPI pymodbus.
set -euo pipefail
cd "$(dirname "$0")/../.."

cargo build --quiet --bin wattbid --test product
WATTBID_BINARY=$(realpath "${CARGO_TARGET_DIR:-target}/debug/wattbid")
export WATTBID_BINARY
python -B -m unittest discover --start-directory tests/modbus --verbose
