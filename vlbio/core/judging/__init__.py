"""From frames to segments: which headers to accept, at what rate, and what goes together.

`header_check` takes a table of frames and applies `rules` to it, after `clock_steps` and
`lane_clocks` have compared the clocks of the lanes.  `segments` then sorts the accepted frames, and
`cuts` says where a segment must end.  `ticks` and `rates` settle the frame rate.  `overlaps` and
`lateness` count what warnings and reports mention, and `blocks` serves formats with few headers.

Times are in the parser's own unit, which is called a *tick*.  In a ``counted`` format, such as
VDIF, they are a second and a frame number.  There, a *second tick* is where one second gives way to
the next.
"""
