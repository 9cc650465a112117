"""One comparator that also chooses when to compare: its rule and its fit."""
