#!/usr/bin/env bash
# The store's tests again, on PostgreSQL.
set -euo pipefail
cd "$(dirname "$0")/../.."

folder=$(mktemp -d)
trap '.ci/postgres.sh stop "$folder"; rm -rf "$folder"' EXIT
TEST_POSTGRES=$(.ci/postgres.sh start "$folder")
export TEST_POSTGRES
cargo test --lib store::tests:: -- --ignored
cargo test --test product released_store:: -- --ignored
