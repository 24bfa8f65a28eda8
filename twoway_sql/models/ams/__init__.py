"""The model of Abowd, McKinney and Schmutte."""
