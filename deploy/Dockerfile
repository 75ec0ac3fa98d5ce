# From the project's root: docker build -f deploy/Dockerfile -t dask-ccop .
FROM python:3.13-slim

# LightGBM needs the OpenMP library.
RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 \
    && rm -r /var/lib/apt/lists/*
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
# Keep freed memory for the next array, rather than paying for it again in page faults.
ENV MALLOC_TRIM_THRESHOLD_=268435456 \
    MALLOC_MMAP_THRESHOLD_=33554432
# Workers hold no results to spill. One that is short of memory must restart, not pause.
ENV DASK_DISTRIBUTED__WORKER__MEMORY__TARGET=False \
    DASK_DISTRIBUTED__WORKER__MEMORY__SPILL=False \
    DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False
CMD ["dask-ccop", "--help"]
