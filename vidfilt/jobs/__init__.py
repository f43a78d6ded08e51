"""`Pipeline`, and the ways to run one: segments, workers, Dask, folders and frames on demand."""
