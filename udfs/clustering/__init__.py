"""Groups of similar firms."""
