"""Where each frame is: which bytes to scan on opening, and how to find a frame later."""
