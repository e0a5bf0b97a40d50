"""Which bytes to read on opening a file, and what they show.  Start with `survey`.

A *lane* is a thread, stand or block of channels, and a *slot* is a time, counted in frames.  A
*segment* is the frames that make one regular stream: one mode, recorded at one go.  A parser is
``counted`` if its times are a second and a frame number, as in VDIF.
"""
