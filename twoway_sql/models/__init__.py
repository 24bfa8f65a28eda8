"""One folder for each subject. Its modules import kernels only when a function runs."""
