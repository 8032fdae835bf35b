"""``python -m xmvfif``."""

import sys

from xmvfif._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
