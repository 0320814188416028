#!/usr/bin/env bash
# The dashboard, the driver's pages, the demo and the reports, in headless Chromium.
set -euo pipefail

cargo build --quiet --bin wattbid --test product
WATTBID_BINARY=${CARGO_TARGET_DIR:-$PWD/target}/debug/wattbid \
    python -B -m unittest discover --start-directory tests/browser --verbose
