"""The same as `onebit train`."""

import sys

from keras_onebit.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
