"""Bytes by position: from files, series and URLs, and to files."""
