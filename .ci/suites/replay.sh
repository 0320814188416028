#!/usr/bin/env bash
# Whole months against ACN-Sim and hindsight.
set -euo pipefail
cd "$(dirname "$0")/../.."

cargo test --test product replay::months:: -- --ignored
