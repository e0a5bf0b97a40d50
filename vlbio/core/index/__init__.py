"""Where each frame is: the segments of a file, and how a read finds their frames."""
