"""No command replaces a file that it did not write, or one that is also its input."""

import shutil
from pathlib import Path

import pytest

from ivadapt.io.files.record import RECORD
from support.commands import refused, succeed

# Each command's words, up to its output folder, and a file that it writes there.
FOLDER_COMMANDS = {
    "export-model": ("export-model {}/model", "final.mdl"),
    "make-model": ("make-model {0}/train-tri {0}/graph", "graph/words.txt"),
    "validate-data": ("validate-data --audio=none small --fix", "text"),
    "distort-data": ("distort-data small", "wav.scp"),
    "perturb-data": ("perturb-data --copies=1 small {}/front-end", "utt2spk"),
    "prepare-corpus": ("prepare-corpus --lexicon={0}/lexicon.txt {0}/test", "about.txt"),
    "prepare-lang": ("prepare-lang {}/lexicon.txt", "words.txt"),
    "make-graph": ("make-graph {0}/lang {0}/lm.arpa {0}/train-mono", "words.txt"),
    "compute-feats": ("compute-feats scp:small/wav.scp ark:raw.ark --front-end", "mfcc.conf"),
}


@pytest.fixture(autouse=True)
def small(tiny, tmp_path, monkeypatch):
    """Work beside a data directory of two utterances."""
    monkeypatch.chdir(tmp_path)
    Path("small").mkdir()
    for name in ("wav.scp", "text", "utt2spk"):
        lines = (tiny.test / name).read_text().splitlines(keepends=True)
        Path("small", name).write_text("".join(lines[:2]))


def words(command, tiny):
    return [word.format(tiny.folder) for word in FOLDER_COMMANDS[command][0].split()]


def snapshot(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def refused_unchanged(cli, args, *parts, folder="."):
    before = snapshot(folder)
    refused(cli(*args), *parts)
    assert snapshot(folder) == before


@pytest.mark.parametrize("command", FOLDER_COMMANDS)
def test_a_folder_is_replaced_only_where_the_command_wrote_it(cli, tiny, command):
    args, mine = [*words(command, tiny), "out"], Path("out", FOLDER_COMMANDS[command][1])
    mine.parent.mkdir(parents=True)
    mine.write_text("my own\n")
    refused_unchanged(cli, args, mine, "was not written by", folder="out")

    mine.rename("out/notes.md")
    succeed(*args)
    Path(mine.parent, ".DS_Store").write_bytes(b"\0")
    succeed(*args)
    for record in Path("out").rglob(RECORD):  # as the first release left it
        record.unlink()
    succeed(*args)
    assert Path("out/notes.md").read_text() == "my own\n"


def test_an_edited_file_is_not_discarded(cli, tiny):
    args = [*words("prepare-corpus", tiny), "out"]
    succeed(*args)
    with Path("out/dict/lexicon.txt").open("a") as lexicon:
        lexicon.write("ZOO Z UW\n")
    refused_unchanged(cli, args, "out/dict/lexicon.txt", "edited")


def test_a_corpus_that_the_first_release_prepared_loses_only_what_it_wrote(cli, tiny):
    args = [*words("prepare-corpus", tiny), "out"]
    for name in ("dev/text", "train/text", "train/feats.scp", "dict/lexicon.txt"):
        Path("out", name).parent.mkdir(parents=True, exist_ok=True)
        Path("out", name).write_text("earlier\n")
    Path("out/.prepared").write_text("# ivadapt prepared corpus 1\ntrain\ndev\n")
    refused_unchanged(cli, args, "dict/lexicon.txt", folder="out")
    shutil.rmtree("out/dict")
    succeed(*args)
    assert [path for path, data in snapshot("out").items() if data == b"earlier\n"] == [
        Path("out/train/feats.scp")
    ]


def test_one_commands_folder_is_not_anothers(cli, tiny):
    succeed(*words("make-model", tiny), "model")
    succeed("validate-data", "--audio=none", "--fix=data", tiny.folder / "data")
    Path("data/text").write_text("\n".join(Path("data/text").read_text().splitlines()[2:]))
    for _ in ("with records", "without"):
        refused_unchanged(cli, [*words("export-model", tiny), "model"], "model/", "would be lost")
        refused_unchanged(cli, [*words("distort-data", tiny), "data"], "data/", "would be lost")
        refused_unchanged(cli, [*words("validate-data", tiny), "data"], "data/", "would be lost")
        for record in Path().rglob(RECORD):
            record.unlink()


def test_a_trainer_refuses_before_it_trains(cli, tiny):
    Path("exp").mkdir()
    Path("exp/tree").write_text("an oak")
    result = cli(*tiny.command("train-tri", "exp"))
    refused(result, "exp/tree")
    assert "iteration" not in result.stderr


def test_what_the_last_run_wrote_does_not_outlive_it(tiny):
    succeed("make-model", tiny.exp, tiny.folder / "graph", "model")
    Path("model/confidence.yaml").write_text("as fit-confidence adds it")
    succeed("make-graph", tiny.folder / "lang", tiny.folder / "lm.arpa", tiny.exp, "model/graph")
    succeed("make-graph", tiny.folder / "lang", tiny.folder / "lm.arpa", "model", "graph")
    succeed("make-model", tiny.exp, "graph", "model")
    assert [str(path) for path in Path("model").rglob(RECORD)] == [f"model/{RECORD}"]
    assert not Path("model/confidence.yaml").exists()


def test_a_record_leads_nowhere_outside_its_folder(tiny):
    succeed(*words("prepare-lang", tiny), "lang")
    record, outside = Path("lang", RECORD), Path("outside.ark")
    outside.write_text("mine")
    Path("lang/link").symlink_to("..")
    lines = "".join(f'"{name}/outside.ark": "", ' for name in ("..", "link", Path.cwd()))
    record.write_text(record.read_text().replace('"files": {', '"files": {' + lines))
    succeed(*words("prepare-lang", tiny), "lang")
    assert outside.read_text() == "mine"


@pytest.mark.parametrize(
    "line",
    [
        "train-lm small/text lang small/text",
        "train-lm small/text lang link",
        "copy ark:feats.ark ark:./feats.ark",
        "copy scp:feats.scp ark:feats.ark",
        "copy scp:feats.scp ark,scp:new.ark,feats.scp",
        "transform-feats --front-end model ark:feats.ark ark,t:feats.ark",
        "decode --words lang/words.txt model/final.mdl HCLG.fst ark:feats.ark lang/words.txt",
        "import-kaldi model model/graph model",
        "prepare-lang lang/lexicon/lexicon.txt lang",
    ],
)
def test_an_input_is_not_replaced(cli, tiny, line):
    for name in ("lang", "model"):
        shutil.copytree(tiny.folder / name, name)
    Path("link").symlink_to("small/text")
    succeed("compute-feats", "scp:small/wav.scp", "ark,scp:feats.ark,feats.scp")
    refused_unchanged(cli, line.split(), "both an input and an output")


@pytest.mark.parametrize(
    "line",
    [
        "train-lm small/text {0}/lang notes.txt",
        "copy ark:{0}/align ark:notes.txt",
        "copy ark:{0}/align ark:final.mdl",
        "copy ark:{0}/align ark,scp:new.ark,small/wav.scp",
        "acc-gmm-stats {0}/train-tri/final.mdl ark:{0}/feats.ark ark:{0}/align final.mdl",
        "decode --words {0}/lang/words.txt final.mdl HCLG.fst ark:{0}/feats.ark small/text",
    ],
)
def test_a_file_of_another_kind_is_not_replaced(cli, tiny, line):
    Path("notes.txt").write_text("my own notes\n")
    shutil.copy(tiny.model, "final.mdl")
    refused_unchanged(cli, [word.format(tiny.folder) for word in line.split()], "would be lost")


@pytest.mark.parametrize(
    ("line", "name", "text"),
    [
        ("copy ark:{0}/align ark,t:{1}", "mine.txt", "f5-00 RISE YU\n"),
        ("copy ark:{0}/align ark,t:{1}", "mine.txt", "rice 1\nwheat 2\n"),
        ("copy ark:{0}/align ark,t:{1}", "mine.txt", "rice\nwheat\n"),
        ("copy ark:{0}/align ark,t:{1}", "mine.yaml", "beam: 10\n"),
        ("tune-search {0}/model small {1}", "mine.yaml", "beam: 10\n"),
        ("rescore {0}/model/final.mdl ark:l ark:f {1}", "notes.txt", "Buy milk.\nAnd eggs.\n"),
        ("rescore {0}/model/final.mdl ark:l ark:f {1}", "test.ref", "f5-00 RISE YU\n"),
        ("run-systems --system=si {0}/model small .", "si.txt", "my own notes\n"),
        ("run-systems --system=si {0}/model small .", "si.json", "{}\n"),
    ],
)
def test_a_users_text_is_not_taken_for_an_earlier_output(cli, tiny, line, name, text):
    Path(name).write_text(text)
    refused_unchanged(cli, [word.format(tiny.folder, name) for word in line.split()], "be lost")


def test_hypotheses_and_weights_replace_earlier_ones(tiny):
    Path("si.txt").write_text("query RISE YU\n")
    Path("own.txt").write_text("other-1 words of another graph\nother-2\n")
    for _ in range(2):
        succeed("run-systems", "--system=si", "--system=own", tiny.folder / "model", "small", ".")
        succeed("tune-search", tiny.folder / "model", "small", "search.yaml")


@pytest.mark.parametrize("name", ["out", "out.gz"])
def test_a_command_replaces_its_own_file(tiny, name):
    Path(name).touch()
    for _ in range(2):
        succeed("train-lm", "small/text", tiny.folder / "lang", name)
    Path(name).unlink()
    for table in ("align", "test/lat.ark", "test/post.ark", "acc-stats"):
        for form in ("ark,t", "ark"):
            if table != "test/lat.ark" or form == "ark":
                succeed("copy", f"ark:{tiny.folder / table}", f"{form}:{name}")
