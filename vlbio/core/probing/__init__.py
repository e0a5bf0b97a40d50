"""Which bytes to read on opening a file, and what they show.  Start with `survey`."""
