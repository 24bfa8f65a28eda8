"""Arrays in, arrays out: numba kernels and the estimators made of them. No SQL, no files."""
