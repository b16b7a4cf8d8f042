# pgcity with PDAL, Dask and PostgreSQL. From the repository's root:
#     docker build --file docker/Dockerfile --tag pgcity .

FROM debian:bookworm-slim AS system
WORKDIR /opt/pgcity
COPY scripts/ scripts/
RUN mkdir -p /etc/postgresql-common/createcluster.d \
    && echo 'create_main_cluster = false' > /etc/postgresql-common/createcluster.d/none.conf \
    && bash scripts/system-packages.sh \
    && rm -rf /var/lib/apt/lists/*

# Debian 12 has no PDAL. CI=1 makes it an error, not a warning, if conda-forge's cannot be had.
FROM condaforge/miniforge3 AS pdal
WORKDIR /opt/pgcity
COPY scripts/ scripts/
RUN CI=1 bash scripts/get-pdal.sh

FROM system AS build
COPY . source/
RUN python3 -m venv .venv && .venv/bin/pip install --no-cache-dir './source[cluster,pandas]'

FROM system
COPY --from=pdal /opt/pgcity/.tools .tools
COPY --from=build /opt/pgcity/.venv .venv
COPY docker/database.sh ./
RUN useradd --uid 10001 --create-home etl \
    && install --directory --owner etl --group etl /work /var/lib/pgcity
ENV PATH=/opt/pgcity/.venv/bin:$PATH \
    LANG=C.UTF-8 \
    NUMBA_CACHE_DIR=/tmp/numba \
    OMP_NUM_THREADS=1
USER 10001
WORKDIR /work
CMD ["etl", "--help"]
