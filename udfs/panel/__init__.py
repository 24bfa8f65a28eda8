"""The network of movers, its connected sets, and the regression on controls."""
