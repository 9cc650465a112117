"""File formats: what users bring, what they get back, and the bit file between."""
