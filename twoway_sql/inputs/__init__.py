"""From what users pass (tables, files, frames, column names) to SQL that reads it."""
