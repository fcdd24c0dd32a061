#!/usr/bin/env bash
# `./test.sh --install`: installs the last commit as a user would, and runs each result's demo in an
# empty folder. It takes three release builds.
set -euo pipefail
cd "$(dirname "$0")/.."
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}
work=$(mktemp -d)
demo=
trap '[ -z "$demo" ] || kill "$demo"; rm -rf "$work"' EXIT

# runs_demo NAME TEXT: the page at / must hold the text, and predictions must be stored.
runs_demo() {
  local binary=$work/$1/bin/milepost url=
  mkdir "$work/$1/empty"
  (cd "$work/$1/empty" && exec "$binary" demo --http 127.0.0.1:0 --mqtt 127.0.0.1:0) 2>"$work/log" &
  demo=$!
  for _ in $(seq 300); do
    sleep 0.2
    url=$(sed -n 's/.*http: listening on //p' "$work/log")
    [ -n "$url" ] && [[ $(curl -sf --noproxy '*' "$url/api/predictions") == *predicted_severity* ]] && break
    url=
  done
  [ -n "$url" ] && [[ $(curl -sf --noproxy '*' "$url/") == *"$2"* ]] || { cat "$work/log"; exit 1; }
  kill "$demo"
  wait "$demo"
  demo=
  echo "$1: the demo runs; $(stat -c %s "$binary") bytes"
}

# install_as NAME ARGUMENTS...: builds Milepost anew, from dependencies that may be built already.
# Without the cleaning, Cargo takes an older build in the target folder for this one.
install_as() {
  cargo clean --quiet --release --package milepost
  cargo install --quiet --locked --root "$work/$1" "${@:2}"
}

install_as git --git "file://$PWD" milepost
runs_demo git 'id="root"'
package=$(edge/build-deb "$work/git/bin/milepost" "$work")
dpkg-deb --extract "$package" "$work/deb"
diff -r docs "$work/deb/usr/share/doc/milepost/docs"
diff {.,"$work/deb/usr/share/doc/milepost"}/models/injury/README.md
cp -r /lib/systemd/system/*.target "$work/deb/lib/systemd/system"
systemd-analyze verify --root "$work/deb" --recursive-errors=no milepost.service
echo "deb: its unit is valid; $(stat -c %s "$package") bytes"

cargo package --quiet --locked --no-verify --allow-dirty
tar -xzf "$CARGO_TARGET_DIR"/package/milepost-*.crate -C "$work"
install_as crate --path "$work"/milepost-*/
runs_demo crate 'id="root"'

install_as lean --path . --no-default-features --features starter-model
runs_demo lean 'without its dashboard'
