"""From the offsets of frames to samples, and the reader that users see.  Start with `reader`.

`selection` turns the user's choice into lanes and values.  For each read, `decode` asks the
stream's locator where the frames are, and unpacks them.  It adds up what is absent in a `damage`,
and `warning_log` decides whether that is new.  `intact` and `workers` make small and large reads
fast.
"""
