#!/usr/bin/env bash
# A throwaway PostgreSQL on loopback, for tests.
#   postgres.sh start FOLDER   starts it, new if the folder is empty, and prints its URL
#   postgres.sh stop FOLDER    stops it as a crash would
set -euo pipefail
command=$1
folder=$(realpath "$2")
programs=$(dirname "$(realpath "$(command -v initdb)")")
cd "$folder"

# PostgreSQL does not run as root.
as_owner() {
    if [ "$(id -u)" = 0 ]; then runuser -u nobody -- "$@"; else "$@"; fi
}

case $command in
start)
    if [ ! -d data ]; then
        if [ "$(id -u)" = 0 ]; then chown nobody .; fi
        as_owner "$programs/initdb" --no-sync --auth trust --username wattbid --encoding UTF8 data >/dev/null
        python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])' >port
    fi
    options="-p $(cat port) -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c max_connections=200"
    as_owner "$programs/pg_ctl" start --silent --wait --pgdata data --log log --options "$options" >&2
    echo "postgres://wattbid@127.0.0.1:$(cat port)/postgres"
    ;;
stop)
    as_owner "$programs/pg_ctl" stop --silent --wait --pgdata data --mode immediate
    ;;
*)
    echo "usage: $0 start|stop FOLDER" >&2
    exit 2
    ;;
esac
