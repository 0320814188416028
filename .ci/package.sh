#!/usr/bin/env bash
# Packages a binary, installs it with dpkg, runs `serve` and `demo`, upgrades over it, and purges it.
#
#   sudo .ci/package.sh target/dist/wattbid
#
# It changes the system for a minute, so it is for a disposable machine, and refuses one that has wattbid.
set -euo pipefail

binary=$(realpath "${1:?name the binary to package}")
release=$(realpath "$(dirname "$0")/../deploy/release.sh")
if [ -e /etc/wattbid ] || [ -e /var/lib/wattbid ] || [ -e /usr/bin/wattbid ] || getent passwd wattbid >/dev/null; then
    echo "wattbid is installed here, or was; use another machine" >&2
    exit 1
fi
scratch=$(mktemp -d)
running='' address='' token=''

clean_up() {
    [ -z "$running" ] || kill "$running"
    dpkg --purge wattbid 2>/dev/null
    rm -rf /var/lib/wattbid "$scratch"
    userdel wattbid 2>/dev/null || true
}
trap clean_up EXIT
cd "$scratch"

api() {
    curl --fail --silent --noproxy '*' --header "Authorization: Bearer $token" \
        --header 'Content-Type: application/json' "${@:2}" "$address/api/v1/$1"
}

# Runs a command in the background, until the address that it prints answers.
start() {
    "$@" >log 2>&1 &
    running=$!
    for _ in $(seq 600); do
        kill -0 "$running" || break
        address=$(grep -o -m 1 'http://127.0.0.1:[0-9]*' log) && api sessions >/dev/null && return
        sleep 0.5
    done
    cat log >&2
    return 1
}

stop() {
    kill "$running"
    wait "$running"
    running=''
}

# The unit's own command, user and variables, on free ports.
serve() {
    local unit=/usr/lib/systemd/system/wattbid.service variables command
    mapfile -t variables < <(sed -n 's/^Environment=//p' "$unit" && cat /etc/wattbid/secrets.env)
    read -r -a command < <(sed -n 's/^ExecStart=//p' "$unit")
    token=$(sed -n 's/^WATTBID_TOKEN=//p' /etc/wattbid/secrets.env)
    start setpriv --reuid wattbid --regid wattbid --clear-groups env --ignore-environment --chdir / \
        "${variables[@]}" WATTBID_OCPP=127.0.0.1:0 WATTBID_HTTP=127.0.0.1:0 "${command[@]}"
}

"$release" --binary "$binary" --out first
"$release" --binary "$binary" --out second --revision 2
(cd first && sha256sum --check --quiet ./*.sha256)
tar --extract --file first/*.tar.gz --strip-components 1
bin/wattbid check --config share/wattbid/wattbid.toml >/dev/null
test -s share/man/man1/wattbid.1.gz

dpkg --install first/*.deb
wattbid check --config /etc/wattbid/wattbid.toml >/dev/null
test "$(stat --format %a /etc/wattbid/secrets.env)" = 600
test -s /usr/share/bash-completion/completions/wattbid
! command -v systemd-analyze >/dev/null || systemd-analyze verify /usr/lib/systemd/system/wattbid.service
site=$(sed -n '/^\[\[site\]\]/,/^id/s/^id = "\([^"]*\)".*/\1/p' /etc/wattbid/wattbid.toml)
serve
api "sites/$site/limits" --data "{\"kw\": 7.25, \"end\": \"$(date --utc --date tomorrow +%FT%TZ)\"}" >/dev/null
echo "# An edit of the operator's" >>/etc/wattbid/wattbid.toml
sha256sum /etc/wattbid/* >settings

dpkg --install second/*.deb
stop
sha256sum --check --quiet settings
# What root does with the database must leave it open to the gateway.
wattbid check --config /etc/wattbid/wattbid.toml >/dev/null
wattbid backup --config /etc/wattbid/wattbid.toml backup.db
serve
api "sites/$site/limits" | grep -q 7.25
stop
echo "serve works, and an upgrade keeps the store and the configuration"

token=package-check-0123456789abcdef
start env WATTBID_TOKEN="$token" /usr/bin/wattbid demo --port 0
api sessions >sessions.json
grep -q '"charger"' sessions.json
stop
echo "demo works"

dpkg --purge wattbid
test ! -e /etc/wattbid
test -s /var/lib/wattbid/wattbid.db
echo "a purge keeps the store"
