"""Publishing fits for BI tools: what may leave, and how it is put in place."""
