"""Linear systems in a graph Laplacian."""
