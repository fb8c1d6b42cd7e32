"""Where kernels run: devices, precision, memory, threads, Dask and xgboost."""
