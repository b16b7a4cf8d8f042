# pgcity with PDAL, Dask and PostgreSQL. From the repository's root:
#     docker build --file docker/Dockerfile --tag pgcity .

FROM debian:bookworm-slim AS system
WORKDIR /opt/pgcity
COPY scripts/ scripts/
RUN mkdir -p /etc/postgresql-common/createcluster.d \
    && echo 'create_main_cluster = false' > /etc/postgresql-common/createcluster.d/none.conf \
    && bash scripts/system-packages.sh \
    && rm -rf /var/lib/apt/lists/*

FROM system AS build
# CI=1 makes it an error, not a warning, where PDAL cannot be had.
RUN bash scripts/system-packages.sh --for-tests && CI=1 bash scripts/unpack-pdal.sh
COPY . source/
RUN python3 -m venv .venv && .venv/bin/pip install --no-cache-dir './source[cluster,pandas]'

FROM system
COPY --from=build /opt/pgcity/.tools .tools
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
