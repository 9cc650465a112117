"""The same as `onebit export`."""

import sys

from keras_onebit.cli import main

if __name__ == "__main__":
    sys.exit(main(["export", *sys.argv[1:]]))
