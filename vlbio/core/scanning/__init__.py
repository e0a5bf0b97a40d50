"""From bytes to a table of the whole frames in them."""
