"""Worker and firm effects by least squares, with their corrections."""
