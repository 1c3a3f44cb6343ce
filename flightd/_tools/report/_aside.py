"""Makes a report in a process of its own, so that a daemon can ask for one while it flies."""

import contextlib
import os
import subprocess
import sys
import threading
from pathlib import Path

from estimation.inputs import InputError

_LONGEST_S = 600.0
_NICEST, _FIRST_TO_BE_KILLED = 19, "1000"
_one_at_a_time = threading.Lock()


def make_report(recording: Path, html_file: Path) -> None:
    """Blocks until the new file is written. Raises `InputError` with the reason why not, or `OSError`."""
    command = [sys.executable, "-P", "-m", "flightd", "report"]
    command += [str(recording.absolute()), "--out", str(html_file.absolute())]
    with (
        _one_at_a_time,
        subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        ) as process,
    ):
        _put_behind(process.pid)
        try:
            _, said = process.communicate(timeout=_LONGEST_S)
        except subprocess.TimeoutExpired:
            process.kill()
            raise InputError(f"it took over {_LONGEST_S:g} s. Use flightd report.") from None
    if process.returncode < 0:
        raise InputError("it was killed, perhaps for want of memory. Use flightd report on another machine.")
    if process.returncode:
        raise InputError(said.decode(errors="replace").strip().rpartition("\n")[2].removeprefix("flightd: "))


def _put_behind(pid: int) -> None:
    """For the processor and for memory. It would inherit the daemon's shelter from the OOM killer."""
    with contextlib.suppress(ProcessLookupError):
        os.setpriority(os.PRIO_PROCESS, pid, _NICEST)
    with contextlib.suppress(OSError):  # only Linux has it
        Path(f"/proc/{pid}/oom_score_adj").write_text(_FIRST_TO_BE_KILLED)
