"""The correlated random-effects model, and other moments of moves between classes."""
