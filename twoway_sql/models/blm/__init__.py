"""The models of Bonhomme, Lamadon and Manresa."""
