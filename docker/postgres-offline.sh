#!/usr/bin/env bash
# Makes a stand-in for the official postgres image from the newest PostgreSQL that Debian's packages
# have installed here. It does only what docker-compose.failover.yml needs.
set -euo pipefail

if (($# != 1)); then
  echo "usage: $0 TAG" >&2
  exit 2
fi
cd "$(dirname "$0")/.."
source docker/roots.sh

initdb=$(printf '%s\n' /usr/lib/postgresql/*/bin/initdb | sort -V | tail -1)
if [[ ! -x $initdb ]]; then
  echo "$0: there is no PostgreSQL server here: install Debian's postgresql" >&2
  exit 1
fi
home=${initdb%/bin/initdb}
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT

new_root "$root"
server=("$home"/bin/{initdb,postgres,pg_isready} "$home"/lib/{plpgsql,dict_snowball}.so)
tools=(/bin/sh /bin/chown /usr/bin/locale /usr/sbin/chroot)
files=("${server[@]}" "/usr/share/postgresql/${home##*/}")
tar -C / -chf - --exclude man "${files[@]#/}" | tar -C "$root" -xf -
install "${tools[@]}" "$root/usr/bin"
add_libraries "$root" "${server[@]}" "${tools[@]}"
mkdir -p "$root"/{var/{lib/postgresql/data,run/postgresql},usr/share/zoneinfo}
echo 'postgres:x:999:999::/var/lib/postgresql:/bin/sh' >"$root/etc/passwd"
echo 'postgres:x:999:' >"$root/etc/group"
cat >"$root/usr/bin/start" <<'END'
#!/bin/sh -e
chown postgres: "$PGDATA" /var/run/postgresql
as_postgres='chroot --userspec postgres:postgres /'
[ -s "$PGDATA/PG_VERSION" ] || $as_postgres initdb --no-sync --auth "$POSTGRES_HOST_AUTH_METHOD"
exec $as_postgres postgres
END
chmod +x "$root/usr/bin/start"
chmod -R a+rX "$root"

tar -C "$root" -cf - . |
  docker import --change "ENV PATH=$home/bin:/usr/bin" --change 'ENTRYPOINT ["start"]' - "$1" >/dev/null
