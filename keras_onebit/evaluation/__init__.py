"""Scores from real bits, what they are compared with, and their pictures."""
