"""Formats whose frames lie in data files without headers, and are listed in a file of lines."""
