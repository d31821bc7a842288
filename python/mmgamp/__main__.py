"""`python -m gnuradio.mmgamp`: the same as the `gr-mmgamp` command."""

import sys

from .cli.main import main

if __name__ == "__main__":
    sys.exit(main())
