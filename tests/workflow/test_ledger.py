"""The rules by which stages are skipped, without the shell."""

import json

import pytest

from ivadapt.errors import IvadaptError
from ivadapt.workflow import folder
from ivadapt.workflow.inputs import Invocation
from ivadapt.workflow.ledger import Ledger

SCRIPT = """\
lm=  # A file.
. "$(dirname "$0")/../../utils/recipe.sh"
if stage 1 "One"; then :; fi
if stage 2 "Two"; then run train-lm "$lm"; fi
if stage 3 "Three"; then . "$root/utils/decode.sh"; fi
"""


class Experiment:
    def __init__(self, top):
        self.top, self.work = top, top / "work"
        self.writes = {
            1: {"data/wav.scp": f"a {top}/a b.wav\nb sox '{top}/c d.wav' -t wav - |\n"},
            2: {"exp/lm/lm.arpa": "lm"},
            3: {"hyp/test/si.txt": "words"},
        }
        self.sections = {"train-lm": {"order": 2, "words": str(top / "words")}}
        names = ("corpus/deep/text", "a b.wav", "c d.wav", "lm.arpa", "words", "utils/decode.sh")
        for name in names:
            self.write(name, "old")
        self.write("run.sh", SCRIPT)
        folder.make_folder(self.work, top / "corpus")

    def write(self, name, text):
        (self.top / name).parent.mkdir(parents=True, exist_ok=True)
        (self.top / name).write_text(text)

    def run(self, first_stage=None, keep_earlier=False, killed_in=None):
        script, utils, corpus, lm = (
            str(self.top / n) for n in ("run.sh", "utils", "corpus", "lm.arpa")
        )
        called = (
            script,
            utils,
            corpus,
            {"lm": lm},
            self.sections,
            1,
            "",
            first_stage,
            keep_earlier,
        )
        Ledger.start(self.work, Invocation(*called))
        ran = []
        for number, files in self.writes.items():
            if Ledger.read(self.work).open_stage(number, "", line=number + 2):
                ran.append(number)
                if number == 2:
                    Ledger.read(self.work).note_settings(["train-lm"])
                if number == killed_in:
                    self.write("work/exp/checkpoint", "half")
                    return ran
                for name, text in files.items():
                    self.write(f"work/{name}", text)
        Ledger.read(self.work).end_run(is_complete=True)
        return ran


@pytest.fixture
def experiment(tmp_path):
    return Experiment(tmp_path)


@pytest.mark.parametrize(
    ("name", "stages"),
    [
        ("corpus/deep/text", [1, 2, 3]),
        ("corpus/new", [1, 2, 3]),
        ("a b.wav", [1, 2, 3]),
        ("c d.wav", [1, 2, 3]),
        ("local/helper.py", [1, 2, 3]),
        ("lm.arpa", [2, 3]),
        ("words", [2, 3]),
        ("work/exp/lm/lm.arpa", [2, 3]),
        ("utils/decode.sh", [3]),
        ("utils/unused.sh", []),
        ("work/exp/my-notes", []),
    ],
)
def test_a_changed_file_reruns_what_depends_on_it(experiment, name, stages):
    assert experiment.run() == [1, 2, 3]
    experiment.write(name, "changed")
    assert experiment.run() == stages
    assert experiment.run() == []


def test_comments_do_not_count_but_the_version_does(experiment, monkeypatch):
    experiment.run()
    experiment.write("run.sh", SCRIPT.replace("A file", "An ARPA file") + "# The end.\n")
    assert experiment.run() == []
    monkeypatch.setattr("ivadapt.workflow.inputs.__version__", "99")
    assert experiment.run() == [1, 2, 3]


def test_linked_folders_of_the_corpus_are_followed_once(experiment):
    (experiment.top / "corpus" / "loop").symlink_to(".")
    (experiment.top / "corpus" / "audio").symlink_to("../elsewhere")
    experiment.write("elsewhere/a.wav", "old")
    experiment.run()
    experiment.write("elsewhere/a.wav", "changed")
    assert experiment.run() == [1, 2, 3]


def test_a_lost_output_is_made_again(experiment):
    experiment.run()
    (experiment.work / "hyp/test/si.txt").unlink()
    assert experiment.run() == [3]


def test_changes_after_an_interruption_are_not_taken_for_the_stages_own(experiment):
    experiment.write("work/exp/my-notes", "mine")
    experiment.run(killed_in=3)
    (experiment.work / "exp/lm/lm.arpa").unlink()
    experiment.write("work/exp/my-notes", "edited")
    assert experiment.run() == [2, 3]
    assert (experiment.work / "exp/my-notes").read_text() == "edited"


def test_outputs_of_the_old_run_go_and_the_users_files_stay(experiment):
    experiment.run()
    experiment.write("work/exp/my-notes", "mine")
    experiment.sections["train-lm"]["order"] = 3
    experiment.run(killed_in=2)
    assert sorted(folder.list_outputs(experiment.work, None)) == [
        "data/wav.scp",
        "exp/checkpoint",
        "exp/my-notes",
    ]


@pytest.mark.parametrize(("order", "is_kept"), [(2, True), (3, False)])
def test_a_checkpoint_is_kept_only_for_the_same_settings(experiment, order, is_kept):
    experiment.run(killed_in=2)
    experiment.sections["train-lm"]["order"] = order
    assert experiment.run() == [2, 3]
    assert (experiment.work / "exp/checkpoint").exists() == is_kept


def test_a_later_stage_may_rewrite_an_earlier_ones_file(experiment):
    experiment.writes[3]["exp/lm/lm.arpa"] = "rewritten"
    experiment.run()
    assert experiment.run() == []


@pytest.mark.parametrize(("dropped", "stages"), [(2, [3]), (3, [])])
def test_a_stage_that_is_left_out_takes_its_outputs_along(experiment, dropped, stages):
    experiment.run()
    [output] = experiment.writes.pop(dropped)
    assert experiment.run() == stages
    assert not (experiment.work / output).exists()


def test_a_forced_stage_builds_on_stale_ones_only_on_request(experiment):
    experiment.run()
    experiment.write("lm.arpa", "changed")
    with pytest.raises(IvadaptError, match="stage 2, which is out of date: --lm changed"):
        experiment.run(first_stage=3)
    assert experiment.run(first_stage=3, keep_earlier=True) == [3]
    assert experiment.run() == [2, 3]


@pytest.mark.parametrize(
    ("text", "message"), [("{", "is damaged"), (json.dumps({"version": 2}), "format version 2")]
)
def test_an_unreadable_ledger_is_refused(experiment, text, message):
    experiment.write("work/.stages/ledger.json", text)
    with pytest.raises(IvadaptError, match=message):
        experiment.run()


def test_a_corpus_where_outputs_go_is_refused(tmp_path):
    with pytest.raises(IvadaptError, match="would write over this corpus"):
        folder.make_folder(tmp_path, tmp_path / "data")
