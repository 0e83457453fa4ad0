"""Runs `scanfem ARGUMENTS --mpi`, and prints what each rank has used as one line of JSON."""

import json
import re
import sys
import threading
import time
import traceback
from collections import Counter
from pathlib import Path

from mpi4py.MPI import COMM_WORLD

from scanfem.cli.main import main
from scanfem.runtime.mpi import world

seconds = Counter()


def watch(thread: int) -> None:
    """Samples whether it is in work that threads would share."""
    last = time.perf_counter()
    while True:
        time.sleep(0.02)
        stack = traceback.walk_stack(sys._current_frames()[thread])
        is_shared = any(frame.f_code.co_name == "parallel_map" for frame, _ in stack)
        now = time.perf_counter()
        seconds["threaded" if is_shared else "serial"] += now - last
        last = now


threading.Thread(target=watch, args=[threading.get_ident()], daemon=True).start()
main([*sys.argv[1:], "--mpi"])
kilobytes = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
own = {**getattr(world(), "traffic", {}), **seconds, "memory": 1024 * int(kilobytes)}
if everyone := COMM_WORLD.gather(own):
    print(json.dumps(everyone))
