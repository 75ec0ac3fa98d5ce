# docker compose -f deploy/compose.yaml up --build --scale worker=4 --exit-code-from driver
# No port is published, and the network has no route out.
services:
  scheduler:
    image: dask-ccop
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: dask scheduler --no-dashboard
  worker:
    image: dask-ccop
    command: dask worker tcp://scheduler:8786 --nthreads 1 --memory-limit 2GiB --no-dashboard
    depends_on: [scheduler]
    volumes: ["results:/results"]
  driver:
    image: dask-ccop
    command: dask-ccop run study.toml --store /results/study.zarr --scheduler tcp://scheduler:8786
    depends_on: [worker]
    volumes: ["results:/results"]

networks:
  default:
    internal: true

volumes:
  results: {}
