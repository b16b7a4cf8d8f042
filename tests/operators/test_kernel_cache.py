"""Compiled kernels survive an upgrade of the code."""

import subprocess
import sys

from etl.operators.kernel_cache import drop_stale_indexes

KERNEL = """
import collections, numba
{name} = collections.namedtuple("{name}", "x y")
@numba.njit(cache=True)
def total(pair):
    return pair.x + pair.y
print(total({name}(1, 2)))
"""


def test_a_kernel_runs_after_its_arguments_class_is_renamed(tmp_path):
    for name in ("Old", "New"):
        (tmp_path / "kernel.py").write_text(KERNEL.format(name=name))
        drop_stale_indexes(tmp_path)
        assert (
            subprocess.check_output([sys.executable, "-Bc", "import kernel"], cwd=tmp_path)
            == b"3\n"
        )
    drop_stale_indexes(tmp_path)
    assert len(list(tmp_path.glob("__pycache__/*.nbi"))) == 1  # a current index is kept
