import subprocess
import sys

from tests.support.tools import ROOT

UNCOMPILED = """
import importlib, pathlib
from numba.extending import is_jitted
from flightd.cli._warm_up import warm_up

warm_up()
for package in ("control", "drivers", "estimation", "flightd", "vision"):
    for path in pathlib.Path(package).rglob("*.py"):
        if "estimation.jit import" in path.read_text():
            module = importlib.import_module(".".join(path.with_suffix("").parts))
            for name, value in vars(module).items():
                if is_jitted(value):
                    print(module.__name__, name, len(value.signatures))
"""


def test_warm_up_leaves_no_kernel_to_compile():
    run = subprocess.run(
        [sys.executable, "-c", UNCOMPILED], cwd=ROOT, capture_output=True, text=True, check=True
    )
    kernels = run.stdout.splitlines()
    assert len(kernels) > 15 and [line for line in kernels if not line.endswith(" 1")] == []
