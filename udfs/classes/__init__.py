"""k-means, and the random-effects model on its classes."""
