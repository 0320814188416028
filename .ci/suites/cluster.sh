#!/usr/bin/env bash
# Real nodes under load, which are killed, frozen and cut off. Each test starts its own PostgreSQL and NATS.
set -euo pipefail
cd "$(dirname "$0")/../.."

cargo test --test product cluster:: -- --ignored --nocapture --test-threads 6
