"""A bank of comparators: its rule, its form in integers, its fit and its file."""
