"""From frames to segments: which headers to believe, at what rate, and what goes together."""
