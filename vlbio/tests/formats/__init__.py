"""One file for each format, or for its dialects."""
