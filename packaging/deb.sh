#!/usr/bin/env bash
# deb.sh TREE ARCH OUT
# Packs the tree that dist.sh made for one architecture, and prints the file's name.
set -euo pipefail
umask 022
tree=$1 arch=$2 out=$3
here=$(dirname "$0")

version=$("$here/deb-version.sh" "${VERSION:?}" "$SOURCE_DATE_EPOCH")
maintainer=${MAINTAINER:-$(git log -1 --format='%cn <%ce>' 2>/dev/null || echo "tidemark <root@localhost>")}
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
chmod 755 "$root"
share=$root/usr/share doc=$root/usr/share/doc/tidemark units=$root/lib/systemd/system

install -D -m 755 "$tree/tidemark" "$root/usr/bin/tidemark"
install -D -m 644 -t "$share/man/man1" "$tree"/man/*.1
install -D -m 644 "$tree/completions/tidemark.bash" "$share/bash-completion/completions/tidemark"
install -D -m 644 -t "$share/zsh/vendor-completions" "$tree/completions/_tidemark"
install -D -m 644 -t "$share/fish/vendor_completions.d" "$tree/completions/tidemark.fish"
install -D -m 644 -t "$share/tidemark" "$tree/tidemark.example.toml"
install -D -m 644 "$here/debian/lintian-overrides" "$share/lintian/overrides/tidemark"

# The tidemark@NAME units are the same but for their settings file.
install -D -m 644 -t "$units" "$here"/systemd/*
for unit in service timer; do
	sed 's|/tidemark\.toml|/%i.toml|' "$units/tidemark.$unit" >"$units/tidemark@.$unit"
done
# Two of these could not listen on one port.
sed -e 's|/tidemark\.toml|/%i.toml|' -e 's|=tidemark\.timer|=tidemark@%i.timer|' -e 's| --listen .*||' \
	"$units/tidemark-continuous.service" >"$units/tidemark-continuous@.service"

mkdir -p "$doc"
cp -R "$tree/docs" "$doc/"
{
	[[ ! -e $tree/LICENSE ]] || cat "$tree/LICENSE"
	cat "$tree/NOTICES"
} >"$doc/copyright"
cat >"$doc/changelog" <<EOF
tidemark ($version) unstable; urgency=medium

  * Built from $VERSION.

 -- $maintainer  $(date -u -R -d "@$SOURCE_DATE_EPOCH")
EOF
gzip -9n "$doc/changelog" "$share"/man/man1/*

install -D -m 755 -t "$root/DEBIAN" "$here"/debian/{postinst,prerm,postrm}
(cd "$root" && find lib usr -type f | sort | xargs md5sum) >"$root/DEBIAN/md5sums"
cat - "$here/debian/control" >"$root/DEBIAN/control" <<EOF
Package: tidemark
Version: $version
Architecture: $arch
Maintainer: $maintainer
Installed-Size: $(du -sk "$root" | cut -f1)
EOF

name=tidemark_${version}_$arch.deb
dpkg-deb --root-owner-group -Zxz --build "$root" "$out/$name" >/dev/null
echo "$name"
