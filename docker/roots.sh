# shellcheck shell=bash
# Functions that make an image's root folder from this machine's own files.

# new_root ROOT
new_root() {
  mkdir -p "$1"/{etc,tmp,usr/{bin,sbin,lib,lib64,local/bin}}
  chmod 1777 "$1/tmp"
  ln -s usr/{bin,sbin,lib,lib64} "$1"
}

# add_libraries ROOT PROGRAM...: the shared libraries that the programs load
add_libraries() {
  local library
  ldd "${@:2}" | grep -o '/[^ ]* (' | tr -d ' (' | sort -u | while read -r library; do
    install -D "$library" "$1$library"
  done
}
