"""One frame: its header, binary or text, and how its payload holds the samples."""
