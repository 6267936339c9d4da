"""``python -m mnig``."""

import sys

from mnig._cli.commands import main

sys.exit(main())
