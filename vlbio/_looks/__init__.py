"""First looks at a recording: levels, bandpasses, phase-cal tones, and filterbanks."""
