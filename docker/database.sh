#!/usr/bin/env bash
# Compose's database: make the cluster in $PGDATA the first time, then serve it.
# The arguments go to postgres.
set -euo pipefail
: "${PGDATA:?name the data folder}" "${PGPASSWORD:?choose a password; there is no default}"
PATH=$(pg_config --bindir):$PATH

if [[ ! -d $PGDATA ]]; then
    # Made aside and renamed, so that a killed first start leaves no half of a cluster.
    rm -rf "$PGDATA.draft"
    initdb --pgdata "$PGDATA.draft" --username etl --pwfile <(printf '%s\n' "$PGPASSWORD") \
        --auth scram-sha-256 --encoding UTF8 --no-locale --no-instructions
    echo 'host all all all scram-sha-256' >>"$PGDATA.draft/pg_hba.conf"
    # The extensions are left to the first `etl run`.
    postgres --single -D "$PGDATA.draft" -c exit_on_error=on postgres <<<'CREATE DATABASE city' >/dev/null
    mv "$PGDATA.draft" "$PGDATA"
fi
exec postgres -c unix_socket_directories= -c max_wal_size=2GB -c default_toast_compression=lz4 "$@"
