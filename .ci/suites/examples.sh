#!/usr/bin/env bash
# The example mechanisms: in Rust, in Python, and acnportal's through the adapter.
set -euo pipefail
cd "$(dirname "$0")/../.."

tools=${CARGO_TARGET_DIR:-$PWD/target}/ci
python3 -m venv "$tools/acnportal"
"$tools/acnportal/bin/pip" install --quiet --disable-pip-version-check --requirement examples/python/requirements.txt jsonschema

cargo run --quiet --example cheapest_hours
PATH="$tools/acnportal/bin:$PATH" cargo test --test product replay::examples:: -- --ignored
