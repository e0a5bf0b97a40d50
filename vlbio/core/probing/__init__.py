"""What a file holds: from probes whose bytes between are accounted for, or from one full pass."""
