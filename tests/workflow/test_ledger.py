"""The rules by which stages are skipped and their files are kept, without the shell."""

import json
import os
import shutil
import time
from pathlib import Path

import pytest

from ivadapt.errors import IvadaptError
from ivadapt.workflow import attempt, edits, folder, stages, stamps
from ivadapt.workflow.inputs import Invocation, StageHeader
from ivadapt.workflow.ledger import VERSION, Ledger

FILES = Path(__file__).parent / "files"
SCRIPT = """\
lm=  # A file.
. "$(dirname "$0")/../../utils/recipe.sh"
if stage 1 "Step 1"; then prepare "$corpus"; fi
if stage 2 "Step 2"; then run train-lm "$lm"; fi
if stage 3 "Step 3"; then . "$root/utils/decode.sh"; fi
"""
READS = {1: (), 2: ("data/dict",), 3: ("data/wav.scp", "exp/lm")}
LEXICON = "work/data/dict/lexicon.txt"


class Experiment:
    def __init__(self, top, is_declared):
        self.top, self.work, self.is_declared = top, top / "work", is_declared
        self.writes = {
            1: {
                "data/wav.scp": f"a {top}/a b.wav\nb sox '{top}/c d.wav' -t wav - |\n",
                "data/dict/lexicon.txt": "yes y e s\n",
            },
            2: {"exp/lm/lm.arpa": "lm", "exp/lm/final.mdl": "\0B"},
            3: {"hyp/test/si.txt": "words", "model/model.yaml": "beam", "report.html": "page"},
        }
        self.sections = {"train-lm": {"order": 2, "words": str(top / "words")}}
        names = ("corpus/deep/text", "a b.wav", "c d.wav", "lm.arpa", "words", "utils/decode.sh")
        for name in names:
            self.write(name, "old")
        self.write("run.sh", SCRIPT)
        folder.make_folder(self.work, top / "corpus")

    def write(self, name, text):
        path = self.top / name
        path.parent.mkdir(parents=True, exist_ok=True)
        earlier = path.stat().st_mtime_ns if path.exists() else 0
        path.write_text(text)
        os.utime(path, ns=(max(time.time_ns(), earlier + 1),) * 2)  # the kernel's clock is coarse

    def write_later(self, name, text):
        self.write(name, text)
        os.utime(self.top / name, (time.time() + 5,) * 2)

    def read(self, name):
        return (self.top / name).read_text()

    def files(self):
        return {name: self.read(f"work/{name}") for name in folder.list_outputs(self.work, None)}

    def run(self, first_stage=None, keep_earlier=False, killed_in=None, fails_in=None, last=3):
        names = ("run.sh", "utils", "corpus", "lm.arpa")
        *places, lm = (str(self.top / name) for name in names)
        called = (*places, {"lm": lm}, self.sections, 1, "", first_stage, keep_earlier)
        stages.start_run(self.work, Invocation(*called))
        ran = []
        for number, files in self.writes.items():
            reads = READS[number] if self.is_declared else None
            header = StageHeader(number, f"Step {number}", number + 2, reads)
            if number > last:
                break
            if stages.open_stage(Ledger.read(self.work), header):
                ran.append(number)
                if number == 2:
                    attempt.note(Ledger.read(self.work), ["train-lm"], ["train/*"])
                if number == fails_in:
                    attempt.close(Ledger.read(self.work), finished=False)
                    return ran
                if number == killed_in:
                    self.write("work/exp/checkpoint", "half")
                    return ran
                for name, text in files.items():
                    self.write(f"work/{name}", text)
                edits.refuse_conflicts(edits.put_back(Ledger.read(self.work)))
        stages.end_run(Ledger.read(self.work), is_complete=last == 3)
        return ran


@pytest.fixture(autouse=True)
def package(tmp_path, monkeypatch):
    """A stand-in for ivadapt's own code."""
    for name in ("train/viterbi.py", "server/app.py"):
        (tmp_path / "package" / name).parent.mkdir(parents=True)
        (tmp_path / "package" / name).write_text("old")
    monkeypatch.setattr(stamps, "PACKAGE", tmp_path / "package")


@pytest.fixture(params=[True, False], ids=["declared", "undeclared"])
def experiment(tmp_path, request):
    return Experiment(tmp_path, request.param)


@pytest.mark.parametrize(
    ("name", "declared", "undeclared"),
    [
        ("corpus/deep/text", [1], [1, 2, 3]),
        ("corpus/new", [1], [1, 2, 3]),
        ("a b.wav", [1, 3], [1, 2, 3]),
        ("c d.wav", [1, 3], [1, 2, 3]),
        ("local/helper.py", [], [1, 2, 3]),
        ("lm.arpa", [2], [2, 3]),
        ("words", [2], [2, 3]),
        (LEXICON, [1, 2], [1, 2, 3]),
        ("work/exp/lm/lm.arpa", [3], [3]),
        ("work/hyp/test/si.txt", [3], [3]),
        ("utils/decode.sh", [3], [3]),
        ("package/train/viterbi.py", [2], [1, 2, 3]),
        ("package/server/app.py", [], [1, 2, 3]),
        ("utils/unused.sh", [], []),
        ("work/exp/my-notes", [], []),
        ("work/model/model.yaml", [], []),
    ],
)
def test_a_changed_file_reruns_what_depends_on_it(experiment, name, declared, undeclared):
    assert experiment.run() == [1, 2, 3]
    experiment.write(name, "changed")
    assert experiment.run() == (declared if experiment.is_declared else undeclared)
    assert experiment.run() == []
    kept = [path.read_text() for path in experiment.top.rglob(Path(name).name)]
    assert "changed" in kept


def test_litter_changes_nothing(experiment):
    experiment.run()
    for place in ("corpus/deep", "work/data/dict", "work/exp/lm", "local"):
        for litter in (".DS_Store", "._text", "Thumbs.db", "text~", ".git/index"):
            experiment.write(f"{place}/{litter}", "litter")
    assert experiment.run() == []


def test_a_new_result_reruns_its_readers(experiment):
    experiment.run()
    experiment.write("corpus/new", "")
    experiment.writes[1]["data/dict/lexicon.txt"] = "no n o\n"
    experiment.writes[2]["exp/lm/lm.arpa"] = "another"
    assert experiment.run(last=1) == [1]
    assert experiment.run() == [2, 3]


def test_comments_and_times_do_not_count(experiment):
    experiment.run()
    experiment.write("run.sh", SCRIPT.replace("A file", "An ARPA file") + "# The end.\n")
    experiment.write_later("work/exp/lm/lm.arpa", "lm")
    assert experiment.run() == []


def test_linked_folders_of_the_corpus_are_followed_once(experiment):
    (experiment.top / "corpus" / "loop").symlink_to(".")
    (experiment.top / "corpus" / "audio").symlink_to("../elsewhere")
    experiment.write("elsewhere/a.wav", "old")
    experiment.run()
    experiment.write("elsewhere/a.wav", "changed")
    assert experiment.run()[0] == 1


def test_a_lost_output_is_made_again(experiment):
    experiment.run()
    (experiment.work / "hyp/test/si.txt").unlink()
    assert experiment.run() == [3]


@pytest.mark.parametrize("damage", ["", "\0"])
def test_a_damaged_output_is_made_again_and_kept(experiment, damage):
    experiment.run()
    experiment.write("work/exp/lm/final.mdl", damage)
    assert experiment.run()[0] == 2
    assert experiment.read("work/exp/lm/final.mdl") == "\0B"
    assert experiment.read("work/edited/1/exp/lm/final.mdl") == damage


@pytest.mark.parametrize("stop", [{"fails_in": 1}, {"fails_in": 3}, {"last": 1}])
def test_old_results_outlast_a_failure_or_an_early_stop(experiment, stop):
    experiment.run()
    before = experiment.files()
    experiment.run(first_stage=1, **stop)
    assert experiment.files() == before


def test_a_mistake_that_is_taken_back_costs_nothing(experiment):
    experiment.run()
    experiment.sections["train-lm"]["order"] = 3
    assert experiment.run(fails_in=2) == [2]
    experiment.sections["train-lm"]["order"] = 2
    assert experiment.run() == []


@pytest.mark.parametrize("stage", [1, 2, 3])
def test_old_results_outlast_a_kill(experiment, stage):
    experiment.run()
    before = experiment.files()
    experiment.run(first_stage=stage, killed_in=stage)
    kept = [name for name in before if experiment.is_declared or folder.is_result(name)]
    assert {name: experiment.files()[name] for name in kept} == {n: before[n] for n in kept}
    assert experiment.run() == []
    assert experiment.files() == before


def test_what_a_stage_writes_no_more_goes_when_it_has_finished(experiment):
    experiment.run()
    experiment.write("work/exp/my-notes", "mine")
    experiment.writes[2] = {"exp/lm/other": "lm"}
    experiment.writes[3].pop("report.html")
    experiment.run(first_stage=2)
    assert {name for name in experiment.files() if not name.startswith("data")} == {
        *("exp/lm/other", "exp/my-notes", "hyp/test/si.txt", "model/model.yaml")
    }


def test_an_edited_lexicon_outlasts_its_stage_and_a_kill(experiment):
    experiment.run()
    experiment.write(LEXICON, "yes j e s\n")
    experiment.run(killed_in=1)
    experiment.run(fails_in=1)
    assert experiment.read(LEXICON) == "yes j e s\n"
    experiment.run()
    experiment.write("corpus/new", "")
    assert experiment.run()[0] == 1
    assert experiment.read(LEXICON) == "yes j e s\n"


@pytest.mark.parametrize("takes_new", [True, False])
def test_an_edit_that_conflicts_stops_the_recipe_until_it_is_settled(experiment, takes_new):
    experiment.run()
    experiment.write(LEXICON, "yes j e s\n")
    experiment.writes[1]["data/dict/lexicon.txt"] += "no n o\n"
    for _ in range(2):
        with pytest.raises(IvadaptError, match=r"lexicon.txt: you edited it.*lexicon.txt.new"):
            experiment.run()
        assert experiment.read(LEXICON) == "yes j e s\n"
    new = experiment.top / f"{LEXICON}.new"
    new.replace(experiment.top / (LEXICON if takes_new else "spare"))
    assert experiment.run()[:2] == [1, 2]
    assert experiment.read(LEXICON) == ("yes y e s\nno n o\n" if takes_new else "yes j e s\n")
    assert experiment.run() == []


@pytest.mark.parametrize(("name", "stage"), [("exp/lm/lm.arpa", 2), ("model/model.yaml", 3)])
def test_a_stage_refuses_to_replace_an_edit(experiment, name, stage):
    experiment.run()
    experiment.write(f"work/{name}", "mine")
    with pytest.raises(IvadaptError, match=f"stage {stage} must run again.* {name}; move"):
        experiment.run(first_stage=2)
    assert experiment.read(f"work/{name}") == "mine"


def test_changes_after_a_kill_are_not_taken_for_the_stages_own(experiment):
    experiment.run(killed_in=3)
    (experiment.work / "exp/lm/lm.arpa").unlink()
    experiment.write_later("work/exp/my-notes", "mine")
    assert experiment.run() == [2, 3]
    assert experiment.read("work/exp/my-notes") == "mine"


@pytest.mark.parametrize(("order", "is_kept"), [(2, True), (3, False)])
def test_a_checkpoint_is_kept_only_for_the_same_settings(experiment, order, is_kept):
    experiment.run(killed_in=2)
    experiment.sections["train-lm"]["order"] = order
    assert experiment.run() == [2, 3]
    assert (experiment.work / "exp/checkpoint").exists() == is_kept


def test_a_later_stage_may_rewrite_an_earlier_ones_file(tmp_path):
    experiment = Experiment(tmp_path, is_declared=False)
    experiment.writes[3]["exp/lm/lm.arpa"] = "rewritten"
    experiment.run()
    assert experiment.run() == []
    experiment.sections["train-lm"]["order"] = 3
    assert experiment.run() == [2, 3]


@pytest.mark.parametrize(("dropped", "ran"), [(2, [3]), (3, [])])
def test_a_stage_that_is_left_out_takes_its_outputs_along(experiment, dropped, ran):
    experiment.run()
    outputs = experiment.writes.pop(dropped)
    assert experiment.run() == ran
    assert not outputs.keys() & experiment.files().keys()


def test_a_forced_stage_builds_on_stale_ones_only_on_request(experiment):
    experiment.run()
    experiment.write("lm.arpa", "changed")
    with pytest.raises(IvadaptError, match="stage 2, which is out of date: --lm changed"):
        experiment.run(first_stage=3)
    assert experiment.run(first_stage=3, keep_earlier=True) == [3]
    assert experiment.run()[0] == 2


@pytest.mark.parametrize("copy", [shutil.copy2, shutil.copyfile])
def test_a_folder_of_version_1_opens_with_its_edits(experiment, copy):
    experiment.run()
    old = json.loads((FILES / "ledger1.json").read_text())
    for stage in old["stages"]:
        stage["outputs"] = {n: stamps.signature(experiment.work / n) for n in stage["outputs"]}
    experiment.write("work/.stages/ledger.json", json.dumps(old))
    experiment.write_later(LEXICON, "yes j e s s\n")
    shutil.copytree(
        experiment.work.rename(experiment.top / "old"), experiment.work, copy_function=copy
    )
    before = experiment.files()
    assert experiment.run(fails_in=1) == [1]
    assert experiment.run(first_stage=3, keep_earlier=True) == [3]
    assert experiment.run()[:2] == [1, 2]
    assert experiment.files() == before


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_every_version_of_the_ledger_is_read(tmp_path, version):
    shutil.copy(FILES / f"ledger{version}.json", tmp_path / "ledger.json")
    found = Ledger.read(tmp_path, tmp_path).stages
    assert [(stage.number, stage.finished) for stage in found] == [(1, True), (2, True), (3, True)]
    assert "model/model.yaml" in found[2].outputs


@pytest.mark.parametrize(
    ("text", "message"), [("{", "is damaged"), (json.dumps({"version": 3}), "format version 3")]
)
def test_an_unreadable_ledger_is_refused(experiment, text, message):
    experiment.write("work/.stages/ledger.json", text)
    with pytest.raises(IvadaptError, match=message):
        experiment.run()


def test_a_corpus_where_outputs_go_is_refused(tmp_path):
    with pytest.raises(IvadaptError, match="would write over this corpus"):
        folder.make_folder(tmp_path, tmp_path / "data")
