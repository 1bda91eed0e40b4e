"""One map-reduce over shards: in process, on local workers or on Dask."""
