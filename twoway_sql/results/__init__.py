"""Result tables: their declarations, their storage and their display."""
