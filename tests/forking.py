"""Commands in processes forked from one that has loaded Khola, which spares each some seconds."""

import multiprocessing
import os
import sys
from functools import cache
from multiprocessing import forkserver
from pathlib import Path
from unittest import mock

CONTEXT = multiprocessing.get_context("forkserver")


@cache
def _start_server():
    CONTEXT.set_forkserver_preload(["preloaded"])
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]))
    with mock.patch.dict(os.environ, PYTHONPATH=path, OPENBLAS_NUM_THREADS="1"):
        forkserver.ensure_running()


def _command(arguments, log, prepare):
    from khola.cli.main import main

    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT), sys.stderr.fileno())
    sys.argv = ["khola", *arguments]
    if prepare:
        prepare()
    main()


class Forked:
    """As much of `subprocess.Popen` as the tests use. `prepare` runs first, in the new process."""

    def __init__(self, arguments, log, prepare=None):
        _start_server()
        self._process = CONTEXT.Process(target=_command, args=(list(map(str, arguments)), log, prepare))
        self._process.start()
        self.pid, self.kill, self.terminate = self._process.pid, self._process.kill, self._process.terminate

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        self._process.join(timeout)
        return self.returncode

    def send_signal(self, number):
        os.kill(self.pid, number)
