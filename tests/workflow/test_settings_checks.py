from pathlib import Path

import pytest

from ivadapt.errors import IvadaptError
from ivadapt.workflow.script import Script
from ivadapt.workflow.settings_checks import check_adapter_files

ROOT = Path(__file__).resolve().parents[2]
LOOP = 'for n in $(seq 4); do run train-ivector-bases m s "${adapters}/iv$n.ark"; done'


def check(code, file, work):
    systems = {"off": None, "mine": [{"method": "map"}, {"method": "ivector", "adapter": file}]}
    check_adapter_files({"own": {"adapter": "own.ark"}}, systems, code, work, "mine.yaml")


@pytest.mark.parametrize(
    ("recipe", "trained", "untrained"),
    [
        ("voice_search", "ivector.ark", "ivectors.ark"),
        ("voice_search", "vtln-fmllr.ark", "clusters.ark"),
        ("wsjcam0", "clusters.ark", "ivector-free.ark"),
        (None, "iv3.ark", "other3.ark"),
        (None, "own.ark", "xiv.ark"),
    ],
)
def test_only_a_file_that_a_stage_writes_is_accepted(recipe, trained, untrained, tmp_path):
    code = Script(ROOT / f"recipes/{recipe}/run.sh", ROOT / "utils").whole() if recipe else LOOP
    check(code, trained, tmp_path)
    with pytest.raises(IvadaptError, match=f"mine.yaml: systems: mine: .* {untrained}; .*own.ark"):
        check(code, untrained, tmp_path)
