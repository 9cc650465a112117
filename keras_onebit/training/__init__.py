"""Training: the step, the loop of rounds around it, and a run on disk."""
