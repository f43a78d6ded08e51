"""`Pipeline`, and the ways to run one: segments, Dask, folders and frames on demand."""
