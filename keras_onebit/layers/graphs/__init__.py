"""Each sensor as a TensorFlow graph, for training and for the exports."""
