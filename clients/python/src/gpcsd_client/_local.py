"""A private server, run as a child of this process."""

import os
import shutil
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

from ._connection import GpcsdError

# The server gives its jobs five seconds to end.
STOP_TIMEOUT_S = 30


def _program() -> str:
    """The wheel is asked before the path, which in a notebook often lacks the environment's scripts."""
    if named := os.environ.get("GPCSD_BIN"):
        return named
    for package in metadata.distributions(name="gpcsd-server"):
        for file in package.files or []:
            if file.name in ("gpcsd", "gpcsd.exe") and Path(file.locate()).is_file():
                return str(file.locate())
    if found := shutil.which("gpcsd"):
        return found
    detail = "there is no gpcsd program to start; install the wheel gpcsd-server, or name the program in GPCSD_BIN"
    raise GpcsdError("no_server", detail)


class LocalServer:
    """It ends when its standard input closes, so it cannot outlive a Python that is killed."""

    def __init__(self, data_dir: str | os.PathLike[str] | None) -> None:
        command = [_program(), "private", *([] if data_dir is None else [str(Path(data_dir).expanduser().absolute())])]
        with tempfile.TemporaryFile() as log:
            try:
                # In a session of its own, it does not get the Ctrl-C that cancels a job.
                self._process = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    start_new_session=True,
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
            except OSError as cause:
                detail = f"{command[0]} cannot be run: {cause.strerror}; name a gpcsd program in GPCSD_BIN"
                raise GpcsdError("no_server", detail) from cause
            self._parent = os.getpid()
            announced = self._process.stdout.readline().decode(errors="replace").split() if self._process.stdout else []
            if len(announced) != 2:
                self.stop()
                log.seek(0)
                said = log.read().decode(errors="replace").strip() or "it said nothing; check that it is gpcsd"
                raise GpcsdError("no_server", f"{command[0]} did not start: {said}")
        self.url, self.token = announced

    def stop(self) -> None:
        """A forked copy of this process leaves the server alone."""
        if os.getpid() != self._parent:
            return
        # Such a copy would hold the server's input open.
        if sys.platform != "win32":
            self._process.terminate()
        try:
            self._process.communicate(timeout=STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
