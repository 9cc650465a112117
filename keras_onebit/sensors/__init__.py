"""What the sensors of all families share, in NumPy."""
