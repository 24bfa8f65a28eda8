"""Writes a result table as a file for Stata, SPSS, R or a spreadsheet."""
