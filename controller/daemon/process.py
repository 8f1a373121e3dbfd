"""Settings for a process that is the daemon and nothing else: signals, the log's stream, GC."""

import io
import queue
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import structlog

from controller.daemon.garbage import collect_in_small_steps

log = structlog.get_logger()


def _signals(names: str) -> set[int]:
    """Those of them that this system has."""
    return {getattr(signal, name) for name in names.split() if hasattr(signal, name)}


# By default each of these ends or suspends the process, and leaves the chargers at their last
# setpoints. SIGABRT keeps its default, since systemd's watchdog ends a hung daemon with it.
STOP_SIGNALS = _signals("SIGINT SIGTERM SIGQUIT SIGXCPU SIGPWR SIGBREAK")
IGNORED_SIGNALS = _signals(
    "SIGHUP SIGUSR1 SIGUSR2 SIGALRM SIGVTALRM SIGPROF SIGIO SIGSTKFLT SIGTSTP"
) | set(range(getattr(signal, "SIGRTMIN", 1), getattr(signal, "SIGRTMAX", 0) + 1))
# A handler would not do for these: the write to the terminal would raise the signal again.
_BACKGROUND_SIGNALS = _signals("SIGTTIN SIGTTOU")


def handle_signals(reload: threading.Event | None = None) -> threading.Event:
    """Returns the event that a stop signal sets. SIGHUP sets `reload`; others are only logged."""
    stop = threading.Event()
    received: queue.SimpleQueue[int] = queue.SimpleQueue()

    def act() -> None:
        while True:
            number = received.get()
            name = signal.Signals(number).name if number in set(signal.Signals) else number
            if number in STOP_SIGNALS:
                stop.set()
                log.info("stopping", signal=name)
            elif reload is not None and name == "SIGHUP":
                log.info("reloading the configuration", signal=name)
                reload.set()
            else:
                log.warning("signal ignored; SIGTERM or Ctrl-C stops the daemon", signal=name)

    threading.Thread(target=act, name="signals", daemon=True).start()
    # A handler may interrupt the log or another handler, so it must take no lock.
    for number in STOP_SIGNALS | IGNORED_SIGNALS:
        signal.signal(number, lambda number, _: received.put(number))
    for number in _BACKGROUND_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    return stop


@contextmanager
def signals_blocked() -> Iterator[None]:
    """Threads and processes started inside never get these signals, from their first moment.

    A terminal signals the whole process group. SIGTERM stays open, since pools end workers with it.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    blocked = (STOP_SIGNALS | IGNORED_SIGNALS) - {signal.SIGTERM}
    before = signal.pthread_sigmask(signal.SIG_BLOCK, blocked)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class _LossyFile(io.FileIO):
    def write(self, data: Any) -> int:
        with suppress(OSError):
            return super().write(data) or len(data)
        return len(data)


def tolerate_lost_stderr() -> None:
    """Drops what cannot be written to a closed terminal, a closed pipe or a full disk.

    Otherwise it would stay in the buffer and fail every later flush, such as the one with which
    multiprocessing starts a worker.
    """
    if sys.stderr is sys.__stderr__ and sys.stderr is not None:
        raw = _LossyFile(sys.stderr.fileno(), "w", closefd=False)
        sys.stderr = io.TextIOWrapper(
            io.BufferedWriter(raw), sys.stderr.encoding, "backslashreplace", line_buffering=True
        )


def tune_interpreter() -> None:
    """Call once the modules are loaded."""
    # A network thread waits this long for the GIL after each socket call. The default is 5 ms.
    sys.setswitchinterval(0.001)
    collect_in_small_steps()
