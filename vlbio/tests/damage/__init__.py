"""What the engine makes of lost, wrong and misplaced frames."""
