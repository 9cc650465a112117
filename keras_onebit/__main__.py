"""`python -m keras_onebit` is the `onebit` command."""

import sys

from keras_onebit.cli import main

sys.exit(main())
