# A database, a Dask scheduler and workers on one machine; docs/install.md shows how to use them.
# Only the database is published, and only to this machine: Dask runs code for whoever reaches it.

x-pgcity: &pgcity
  image: pgcity
  pull_policy: never
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-client: &client
  environment:
    ETL_DATABASE_URL: postgresql://etl@database/city
    PGPASSWORD: ${PGCITY_PASSWORD:?choose a password}
  depends_on:
    database: {condition: service_healthy}
    scheduler: {condition: service_started}

x-tiles: &tiles
  type: bind
  source: ${PGCITY_TILES:?name the folder of your tiles}
  target: /tiles
  read_only: true

services:
  database:
    <<: *pgcity
    build: {context: .., dockerfile: docker/Dockerfile}
    command: [bash, /opt/pgcity/database.sh, -c, "listen_addresses=*"]
    environment:
      PGDATA: /var/lib/pgcity/data
      PGPASSWORD: ${PGCITY_PASSWORD:?choose a password}
    volumes: ["database:/var/lib/pgcity"]
    ports: ["127.0.0.1:${PGCITY_PORT:-5432}:5432"]
    shm_size: 256m
    stop_signal: SIGINT
    stop_grace_period: 2m
    healthcheck:
      test: [CMD, pg_isready, --host=localhost, --username=etl, --dbname=city]
      interval: 2s
      retries: 60

  scheduler:
    <<: *pgcity
    command: [dask, scheduler, --no-dashboard, --dashboard-address, "127.0.0.1:0"]

  worker:
    <<: [*pgcity, *client]
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --nworkers, "${PGCITY_WORKERS:-2}",
              --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    volumes: [*tiles]

  etl:
    <<: [*pgcity, *client]
    profiles: [command]
    entrypoint: [etl]
    volumes: [*tiles]

volumes:
  database:
