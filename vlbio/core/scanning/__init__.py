"""From bytes to a table of the whole frames in them.  Start with `scanner`.

A *kind* of frame is a size, with the bits that all its headers have (its *pattern*).  Its *stride*
is the distance from one frame to the next.  A *lane* is a thread, stand or block of channels.
"""
