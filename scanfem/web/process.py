"""A command that runs beside the page's server, and can be cancelled."""

import asyncio
import subprocess
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from scanfem.runtime.processes import child_environment, module_command
from scanfem.web.progress import RunProgress


class Runner:
    """One run at a time. The page's `progress` and `error` follow it."""

    def __init__(self, server: Any) -> None:
        self.state = server.state
        self.process: subprocess.Popen[str] | None = None
        server.trigger("cancel")(self.cancel)
        server.controller.on_server_exited.add(lambda **_: self.cancel())

    def start(self, words: list[str], on_success: Callable[[], None]) -> None:
        """`words` are those after `scanfem`."""
        self.state.progress = asdict(RunProgress())
        self.process = process = subprocess.Popen(
            module_command("scanfem.cli.events", *words, "--quiet"),
            env=child_environment(),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            errors="replace",
        )
        # The run goes on in a task, since the page's calls are answered one at a time.
        self._watcher = asyncio.create_task(self._watch(process, on_success))

    async def _watch(self, process: Any, on_success: Callable[[], None]) -> None:
        """Show the process's events, and then its result or error; nothing once it is cancelled."""
        progress = RunProgress()
        with process:
            while line := await asyncio.to_thread(process.stdout.readline):
                progress.receive(line)
                if self.process is process:
                    with self.state:
                        self.state.progress = asdict(progress)
            status = await asyncio.to_thread(process.wait)
        if self.process is not process:
            return
        with self.state:
            self.process = self.state.progress = None
            if status == 0 or (status == 3 and not progress.error):  # a collapse is a result
                on_success()
            else:
                crash = f"The run stopped with status {status}: check the free memory."
                self.state.error = progress.error or crash

    def cancel(self) -> None:
        if process := self.process:
            self.process = self.state.progress = None
            process.terminate()
            self.state.error = "The run was cancelled."
