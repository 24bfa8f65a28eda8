"""The ways in from Python and SQL: connections, calls, stored fits and the shell."""
