"""Running tasks here, on MPI ranks or on Dask. It knows no economics."""
