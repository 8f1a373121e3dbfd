"""The same as `ampherd-sim rehearse [CONFIG]`."""

import sys

from simulators.cli import main

sys.argv.insert(1, "rehearse")
main()
