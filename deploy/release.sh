#!/usr/bin/env bash
# Builds a release for this machine's architecture: a tarball, a Debian package, and their checksums.
#
#   deploy/release.sh [--binary FILE] [--revision N] [--out FOLDER]
#
# --binary    package this file, instead of building with the dist profile
# --revision  the Debian package's revision (default: 1)
# --out       where the files go (default: target/packages)
#
# It needs dpkg-deb and objdump. PACKAGE_MAINTAINER replaces the package's Maintainer field.
set -euo pipefail
umask 022

root=$(cd "$(dirname "$0")/.." && pwd)
target=${CARGO_TARGET_DIR:-$root/target}
binary='' revision=1 out=$target/packages

fail() {
    echo "release.sh: $*" >&2
    exit 1
}

while (($#)); do
    case $1 in
    --binary) binary=${2:?--binary needs a file} ;;
    --revision) revision=${2:?--revision needs a number} ;;
    --out) out=${2:?--out needs a folder} ;;
    *) fail "unknown argument $1; the options are --binary FILE, --revision N and --out FOLDER" ;;
    esac
    shift 2
done
for tool in dpkg-deb objdump; do
    command -v "$tool" >/dev/null || fail "$tool is missing; on Debian, install dpkg and binutils"
done
if [ -z "$binary" ]; then
    cargo build --manifest-path "$root/Cargo.toml" --target-dir "$target" --locked --profile dist --bin wattbid
    binary=$target/dist/wattbid
fi
[[ -f $binary && -x $binary ]] || fail "$binary is not an executable file"
binary=$(realpath "$binary")

version=$("$binary" --version)
version=${version#wattbid }
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
mkdir -p "$out"
# Every file gets the date of the last commit, so that the same binary gives the same packages.
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git -C "$root" log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH

# What both packages have. $1 is the prefix's place in the package, and $2 its place once installed.
install_files() {
    local prefix=$1 installed=$2 zsh=$3 share=$1/share
    install -D -m 755 "$binary" "$prefix/bin/wattbid"
    mkdir -p "$prefix/lib/systemd/system" "$share"/{bash-completion/completions,fish/vendor_completions.d,"zsh/$zsh"}
    sed "s|/usr/local/bin/|$installed/bin/|" "$root/deploy/wattbid.service" >"$prefix/lib/systemd/system/wattbid.service"
    "$binary" completions bash >"$share/bash-completion/completions/wattbid"
    "$binary" completions fish >"$share/fish/vendor_completions.d/wattbid.fish"
    "$binary" completions zsh >"$share/zsh/$zsh/_wattbid"
    "$binary" man "$share/man/man1"
    gzip -9n "$share"/man/man1/*.1
    install -D -m 644 -t "$share/wattbid/sites" "$root"/deploy/sites/*.toml
    install -D -m 644 -t "$share/wattbid/python" "$root"/examples/python/{*.py,requirements.txt}
    install -D -m 644 -t "$share/wattbid/schemas" "$root"/schemas/*.json
    # It names the unit's database, so that `check` and `backup` find that from a shell too.
    "$binary" init - | sed 's|^store = .*|store = "sqlite:///var/lib/wattbid/wattbid.db"|' >"$share/wattbid/wattbid.toml"
    install -D -m 644 -t "$share/doc/wattbid" "$root"/{README.md,LICENSE-APACHE,LICENSE-MIT}
    install -D -m 644 -t "$share/doc/wattbid/docs" "$root"/docs/*.md
    # The binary has a month of public charging sessions in it, which keep their credit.
    install -m 644 "$root/fixtures/acn/README.md" "$share/doc/wattbid/ACN-Data.md"
}

name=wattbid-$version-$(uname -m)-linux
install_files "$stage/$name" /usr/local site-functions
tar --create --directory "$stage" --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" "$name" |
    gzip -9n >"$out/$name.tar.gz"

package=$stage/debian
architecture=$(dpkg --print-architecture)
# In Debian a version such as 1.0.0~rc1 sorts before 1.0.0.
debian_version=${version//-/\~}-$revision
glibc=$(objdump --private-headers "$binary" | sed -n 's/.* GLIBC_\([0-9.]*\)$/\1/p' | sort --version-sort | tail -n 1)
install_files "$package/usr" /usr vendor-completions
cat "$root"/{LICENSE-MIT,LICENSE-APACHE} >"$package/usr/share/doc/wattbid/copyright"
install -D -m 755 -t "$package/DEBIAN" "$root"/deploy/debian/{postinst,prerm,postrm}
(cd "$package" && find usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums)
cat >"$package/DEBIAN/control" <<CONTROL
Package: wattbid
Version: $debian_version
Architecture: $architecture
Maintainer: ${PACKAGE_MAINTAINER:-The wattbid maintainers <wattbid@example.invalid>}
Installed-Size: $(du --summarize --apparent-size --block-size=1024 "$package/usr" | cut -f 1)
Depends: ${glibc:+libc6 (>= $glibc), libgcc-s1, }passwd
Recommends: ca-certificates
Section: net
Priority: optional
Description: OCPP gateway that schedules EV charging
 wattbid connects OCPP 1.6J and 2.0.1 chargers, and shares a site's power among
 them within the limit of every circuit. It runs alone, or between the chargers
 and a charge point management system.
CONTROL
deb=wattbid_${debian_version}_$architecture.deb
dpkg-deb --root-owner-group -Zxz --build "$package" "$out/$deb" >/dev/null

cd "$out"
sha256sum "$name.tar.gz" "$deb" | tee "$name.sha256"
