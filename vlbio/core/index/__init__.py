"""From what opening has found to streams, and from a range of samples to the bytes that hold them.

A *parser* (`base`) says what a format's bytes mean.  Its ``catalogue`` makes an *index* of a file:
the segments, and a stream for each.  A stream's *locator* turns a range of samples into *spans*,
which are tables of the offsets of frames, by *slot* (time, in frames) and *lane* (thread or stand).

There are two families.  Formats with many small frames go through `framed_parser`, `framed` and
`locate`; those with few long blocks through `block_parser`, `blocks` and `block_locator`.
"""
