"""A stored model at work, without TensorFlow."""
