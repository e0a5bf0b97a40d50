"""Samples in: the stream writers."""
