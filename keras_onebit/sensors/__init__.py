"""The encoders in NumPy, their faults, and how each is fitted to data."""
