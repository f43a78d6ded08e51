"""Long jobs: segments, resuming, Dask, and whole folders."""
