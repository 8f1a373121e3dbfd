"""`ampherd run`."""

import signal
import threading
from enum import StrEnum
from typing import Annotated

import typer

from controller.cli.shell import ConfigArgument


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def run(
    config_file: ConfigArgument,
    log_level: Annotated[LogLevel, typer.Option(help="The least that is logged.")] = LogLevel.INFO,
) -> None:
    """Run the daemon until it is interrupted. SIGHUP reloads the configuration."""
    from controller.daemon.process import handle_signals, tolerate_lost_stderr
    from controller.logs import configure_logs

    tolerate_lost_stderr()
    configure_logs(log_level)
    # Before the slow imports, so that a signal during the start is handled too.
    reload = threading.Event()
    stop = handle_signals(reload)

    from controller.config import load_config
    from controller.daemon.service import Daemon

    Daemon(load_config(config_file), config_file=config_file).run(stop, reload)


def stop_on_signal() -> threading.Event:
    """For a simulator, which ends on Ctrl-C or SIGTERM."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    return stop
