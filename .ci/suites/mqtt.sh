#!/usr/bin/env bash
# The site meter and solar output, through a real Mosquitto.
set -euo pipefail
cd "$(dirname "$0")/../.."

cargo test --test product feeds::mqtt:: -- --ignored
