"""Learning from recorded bits alone, by expectation maximisation around VAMP."""
