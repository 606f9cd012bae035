"""`climrisk --help`, against importing xarray."""

import subprocess
import sys

from tests.benchmarks.measure import Result, measure, row

# The child reports its own peak, which a parent cannot read once the child has ended.
WITH_PEAK = """
import atexit
from tests.benchmarks.measure import peak_mb
atexit.register(lambda: print(peak_mb()))
"""
HELP = "import sys; from climrisk.cli import main; sys.argv[1:] = ['--help']; main()"


def new_process(code):
    def work():
        command = [sys.executable, "-c", WITH_PEAK + code]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    return work


def compare_help(folder, peers):
    both = [measure(__name__, "new_process", code, repeats=9) for code in (HELP, "import xarray")]
    assert "Usage" in both[0].answer
    ours, peer = (Result(each.seconds, float(each.answer.split()[-1]), None) for each in both)
    row("`climrisk --help`", ours, importing_xarray=peer)
