"""Samples out: the stream reader, and what it says of a file."""
