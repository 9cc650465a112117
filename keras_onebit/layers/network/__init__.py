"""The parts of `NetLayer`."""
