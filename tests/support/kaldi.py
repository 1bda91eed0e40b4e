"""Real Kaldi's programs, on PATH or in the folder that KALDI_BIN names."""

import os
import subprocess
from pathlib import Path

from support.programs import require_program


def kaldi(script, cwd=None):
    """Run lines of shell that call Kaldi's programs, and return what they print."""
    name = "gmm-latgen-faster"
    folder = Path(require_program(name, os.path.join(os.environ.get("KALDI_BIN", ""), name))).parent
    result = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=cwd,
        env=os.environ | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}", "LC_ALL": "C"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stderr[-3000:]
    return result.stdout
