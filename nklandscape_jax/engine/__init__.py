"""Many runs: chunks, compiled programs, cores, devices and Dask."""
