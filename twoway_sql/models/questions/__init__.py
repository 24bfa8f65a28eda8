"""Questions about the effects of `akm`, with the same corrections."""
