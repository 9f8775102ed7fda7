"""Child processes that only compute, and so may be killed at any moment."""

import gc
import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor


def collect_garbage_less_often() -> None:
    """Records come by the hundred thousand and hold no cycles, so looking for cycles among them is waste."""
    gc.set_threshold(50_000)


def start_pool(workers: int, niceness: int = 0) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker, (niceness,))


def kill_pool(pool: ProcessPoolExecutor) -> None:
    for process in list((pool._processes or {}).values()):
        process.kill()
    pool.shutdown(cancel_futures=True)


def _start_worker(niceness: int) -> None:
    os.nice(niceness)
    collect_garbage_less_often()
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
