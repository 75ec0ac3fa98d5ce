"""Running the blocks of a study on Dask."""
