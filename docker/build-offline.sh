#!/usr/bin/env bash
# Builds the Dockerfile where no image can be pulled, on stand-ins for its two bases that are made
# from this machine's own files.
#
#   docker/build-offline.sh TAG           compiles with this machine's Rust and gcc (Debian only)
#   docker/build-offline.sh TAG BINARY    takes seconds: the stand-in's cargo hands over BINARY
set -euo pipefail

if (($# < 1 || $# > 2)); then
  echo "usage: $0 TAG [BINARY]" >&2
  exit 2
fi
tag=$1
binary=${2:+$(realpath "$2")}
cd "$(dirname "$0")/.."
source docker/roots.sh
work=$(mktemp -d)
stand_in=planaria-stand-in-$(basename "$work" | tr -dc 'a-z0-9')$$
trap 'docker rmi "$stand_in:rust" "$stand_in:base" >/dev/null 2>&1 || true; rm -rf "$work"' EXIT

# add_prebuilt ROOT
add_prebuilt() {
  local tools=(/bin/sh /bin/mkdir /bin/mv)
  install "${tools[@]}" "$1/usr/bin"
  add_libraries "$1" "${tools[@]}"
  install "$binary" "$1/planaria"
  printf '#!/bin/sh\nmkdir -p /out/bin && mv /planaria /out/bin\n' >"$1/usr/bin/cargo"
  chmod +x "$1/usr/bin/cargo"
}

# add_toolchain ROOT: gcc and what it needs, Rust, and every crate in Cargo.lock
add_toolchain() {
  local file sysroot
  apt-cache depends --recurse --installed --important gcc libc6-dev coreutils dash |
    grep '^[a-z]' | { xargs dpkg --listfiles 2>/dev/null || true; } |
    grep -E '^(/usr)?/(s?bin|lib|include)' | while read -r file; do
    if [[ -f $file || -L $file && ! -d $file ]]; then echo "${file#/}"; fi
  done | tar -C / -cf - --files-from - | tar -C "$1" -xf - --keep-directory-symlink
  ln -s gcc "$1/usr/bin/cc"
  sysroot=$(rustc --print sysroot)
  cp -a "$sysroot"/bin/{cargo,rustc} "$1/usr/local/bin"
  cp -a "$sysroot/lib" "$1/usr/local"
  add_libraries "$1" "$sysroot"/bin/{cargo,rustc}
  cargo vendor --quiet --locked --respect-source-config "$1/vendor" >/dev/null
  mkdir -p "$1/root/.cargo"
  echo 'root:x:0:0::/root:/bin/sh' >"$1/etc/passwd"
  printf '[source.crates-io]\nreplace-with = "vendor"\n[source.vendor]\ndirectory = "/vendor"\n' \
    >"$1/root/.cargo/config.toml"
}

# import NAME
import() {
  tar -C "$work/$1" -cf - . |
    docker import --change 'ENV PATH=/usr/local/bin:/usr/bin' - "$stand_in:$1" >/dev/null
}

new_root "$work/rust"
new_root "$work/base"
if [[ $binary ]]; then add_prebuilt "$work/rust"; else add_toolchain "$work/rust"; fi
authorities=/etc/ssl/certs/ca-certificates.crt
if [[ ! -s $authorities ]]; then
  echo "$0: there is no $authorities here: install Debian's ca-certificates" >&2
  exit 1
fi
install -D -m 644 "$authorities" "$work/rust$authorities"
# cargo is a Rust program too, and so loads the libraries that planaria will.
add_libraries "$work/base" "${binary:-$(rustc --print sysroot)/bin/cargo}"
import rust
import base

built=0
docker build --network none --force-rm --tag "$tag" \
  --build-arg "RUST_IMAGE=$stand_in:rust" --build-arg "BASE_IMAGE=$stand_in:base" . || built=$?
# The classic builder leaves the build stage behind as an image with no name. Another build may be
# removing such images at the same time.
rust=$(docker image inspect --format '{{index .RootFS.Layers 0}}' "$stand_in:rust")
for image in $(docker images --quiet --filter dangling=true); do
  if [[ $(docker image inspect --format '{{index .RootFS.Layers 0}}' "$image" 2>/dev/null) == "$rust" ]]; then
    docker rmi "$image" >/dev/null 2>&1 || true
  fi
done
exit "$built"
