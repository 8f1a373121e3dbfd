"""Where plans are solved: in local worker processes, or on Dask."""
