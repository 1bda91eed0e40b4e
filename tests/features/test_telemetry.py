"""The encoder's libraries are told to report to no one before they are imported."""

import os
import subprocess
import sys

import pytest

# The program ends at the import, so the library never starts.
WATCH = """
import os, sys

class Watch:
    def find_spec(self, name, *_):
        if name == "{library}":
            print(os.environ.get("{variable}"), flush=True)
            os._exit(0)

sys.meta_path.insert(0, Watch())
import ivadapt.features.encoder.{module}
"""


@pytest.mark.parametrize(
    ("module", "library", "variable"),
    [
        ("network", "onnxruntime", "ORT_DISABLE_TELEMETRY"),
        ("published", "huggingface_hub", "HF_HUB_DISABLE_TELEMETRY"),
    ],
)
def test_telemetry_is_off_before_the_import(module, library, variable):
    program = WATCH.format(module=module, library=library, variable=variable)
    environment = {name: value for name, value in os.environ.items() if name != variable}
    result = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True)
    assert result.stdout == b"1\n", result.stderr
