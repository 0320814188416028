#!/usr/bin/env bash
# Some hundred seeds of the fault simulation, and a month with faults.
set -euo pipefail
cd "$(dirname "$0")/../.."

cargo test --test product replay::faults:: -- --ignored
