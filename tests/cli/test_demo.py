"""`python -m gfi demo` runs in a process of its own, and meets its tolerance."""

import subprocess
import sys


def test_the_demo_runs_as_a_module(tmp_path):
    output = subprocess.check_output(
        [sys.executable, "-m", "gfi", "demo", "--out", "new"], text=True
    )
    assert float(output.split("random t:")[1].split()[0]) < 1e-6 and "speed-up" in output
    assert "times for each t after the fit" in output
    assert "d_F, the Frobenius distance between" in output
    assert (tmp_path / "new/demo.png").read_bytes().startswith(b"\x89PNG")
