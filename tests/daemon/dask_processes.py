"""A Dask scheduler and workers as processes, on loopback alone."""

import subprocess
import sys
import threading

from tests.store.support import need_module
from tests.support import environment, free_port, is_listening, wait_for

# The scheduler's own command would also open a web port on every interface.
_SCHEDULER = """
import asyncio, sys
from distributed import Scheduler

async def main():
    async with Scheduler(
        host="127.0.0.1", port=int(sys.argv[1]), dashboard=False, dashboard_address="127.0.0.1:0"
    ) as scheduler:
        await scheduler.finished()

asyncio.run(main())
"""


def never_ends(*_):
    threading.Event().wait()


class Dask:
    def __init__(self, folder):
        need_module("distributed")
        self.folder = folder
        self.port = free_port()
        self.address = f"tcp://127.0.0.1:{self.port}"
        self.processes = []

    def start_scheduler(self):
        scheduler = self._launch("-c", _SCHEDULER, str(self.port))
        wait_for(lambda: is_listening(self.port), "the scheduler to listen")
        return scheduler

    def start_worker(self):
        options = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --no-nanny"
        return self._launch(
            "-m", "distributed.cli.dask_worker", self.address, "--nthreads=1", *options.split()
        )

    def _launch(self, *arguments):
        process = subprocess.Popen(
            [sys.executable, *arguments],
            env=environment(DASK_TEMPORARY_DIRECTORY=str(self.folder)),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        self.processes.append(process)
        return process

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()
            process.wait()
