import re
import shutil

import pytest

from ivadapt.workflow.inputs import Invocation
from ivadapt.workflow.ledger import Ledger
from support.work_folder import make_work_folder, write_run

SYSTEMS = """
systems:
  slow: {method: mllr}
  quick: [{method: vtln, adapter: vtln.ark}, {method: ivector, num-bases: 2}]
  pooled: {method: cmllr, unit: speaker}
  control: {swap-speakers-of: quick}
  lucky: {method: map}
"""


@pytest.fixture
def work(tmp_path):
    """On dev all but `si` and `lucky` are perfect; on test only `lucky` is."""
    names = ["si", "slow", "quick", "pooled", "control", "lucky"]
    folder = make_work_folder(tmp_path / "rice/work", names, ("dev", "test"), 2, 3)
    (folder / "merged-config.yaml").write_text(SYSTEMS)
    (folder / "exp/mono/train.curve.tsv").unlink()
    for name, cost in {"slow": 9, "quick": 3, "pooled": 1, "control": 1}.items():
        shutil.copy(folder / "data/dev/text", folder / f"hyp/dev/{name}.txt")
        unit = "speaker" if name == "pooled" else "utterance"
        write_run(folder / f"hyp/dev/{name}.json", {"s00-0": 1}, cpu_seconds=cost, unit=unit)
    shutil.copy(folder / "data/test/text", folder / "hyp/test/lucky.txt")
    return folder


def text_of(cli, work):
    assert cli("report", work).exit_code == 0
    return re.sub(r"<[^>]*>", "", (work / "report.html").read_text())


def test_the_advice_comes_from_dev_and_from_systems_that_serve_one_query(cli, work):
    script = "/recipes/voice_search/run.sh"
    (work / ".stages").mkdir()
    Ledger.start(work, Invocation(script, "", "/data/an4", {}, {}, 1, "", None, False))
    text = text_of(cli, work)
    assert "voice_search on an4: ivadapt report" in text
    assert "Use quick. " in text and "--adapt quick" in text
    assert "a warp of the frequency axis; then a point in a trained subspace" in text
    assert "From all of a speaker" in text and "A control, not for use: quick" in text


def test_the_models_default_is_the_advice_whatever_the_tables_say(cli, work):
    (work / "model").mkdir()
    (work / "model/model.yaml").write_text("default-system: slow\n")
    (work / "exp/best.yaml").write_text("best: slow\nreason: it erred least in noise\n")
    text = text_of(cli, work)
    assert "rice: ivadapt report" in text
    assert re.search(r"Use slow. It is the model\S+ default. .* as it erred least in noise", text)


def test_without_dev_the_test_set_does_not_choose(cli, work):
    shutil.rmtree(work / "hyp/dev")
    assert "--adapt" not in text_of(cli, work)
