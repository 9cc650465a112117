"""One comparator whose threshold follows the signal: its rule and its fit."""
