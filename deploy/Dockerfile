# From the project's root: docker build -f deploy/Dockerfile -t dask-ccop .
FROM python:3.13-slim

COPY pyproject.toml README.md /src/
COPY dask_ccop /src/dask_ccop
RUN pip install --no-cache-dir /src && rm -r /src \
    && useradd --create-home --uid 1000 ccop \
    && install -d -o ccop /work /results

USER ccop
WORKDIR /work
COPY examples/clayton.toml study.toml
# Compile the kernels now, so that workers on the same kind of processor need not.
RUN dask-ccop run study.toml --replicates 1 --store /tmp/warm.zarr && rm -r /tmp/warm.zarr
ENV DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON__MALLOC_TRIM_THRESHOLD_=268435456 \
    MALLOC_MMAP_THRESHOLD_=33554432
CMD ["dask-ccop", "--help"]
