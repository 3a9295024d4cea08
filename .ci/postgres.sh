# shellcheck shell=bash
# Source this to start a throwaway PostgreSQL server on loopback. It exports KEENGLM_POSTGRES_PORT,
# which the tests read, and defines stop_postgres, which stops the server and removes its files.

postgres_bin=$(find /usr/lib/postgresql -maxdepth 2 -name bin | sort -V | tail -n 1)
postgres_dir=$(mktemp -d /tmp/keenglm-postgres.XXXXXX)

# The server refuses to run as root.
run_postgres() {
  local command=("$postgres_bin/$1" "${@:2}")
  if [ "$(id -u)" -eq 0 ]; then command=(runuser -u postgres -- "${command[@]}"); fi
  (cd "$postgres_dir" && "${command[@]}" >/dev/null)
}

stop_postgres() {
  if [ -f "$postgres_dir/data/postmaster.pid" ]; then run_postgres pg_ctl -D data -m immediate -w stop; fi
  rm -rf "$postgres_dir"
  unset KEENGLM_POSTGRES_PORT
}

# The server does not start on a port that is taken, so another is tried.
start_postgres() {
  local port
  if [ "$(id -u)" -eq 0 ]; then chown postgres "$postgres_dir"; fi
  if run_postgres initdb -D data -U keenglm -A trust --no-sync --no-locale -E UTF8; then
    for port in $(shuf -i 20000-30000 -n 5); do
      if run_postgres pg_ctl -D data -l log -w -o "-h 127.0.0.1 -p $port -k $postgres_dir -F" start; then
        export KEENGLM_POSTGRES_PORT=$port
        return 0
      fi
    done
  fi
  echo "PostgreSQL did not start." >&2
  stop_postgres
  return 1
}

start_postgres
