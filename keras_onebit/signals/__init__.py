"""What models are trained on: synthetic signals, recordings, and the bases that suit them."""
