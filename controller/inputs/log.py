"""The logger for the readers' warnings."""

import logging

# Not structlog, which prints to stdout in the commands that leave it unconfigured.
log = logging.getLogger("ampherd")
