"""A model whose parts are damaged is refused by name."""

import shutil
from pathlib import Path

import pytest

from ivadapt.errors import IvadaptError
from ivadapt.io.files.record import RECORD, Record, checksum
from ivadapt.model.directory import ModelDirectory
from support.commands import refused, succeed

FILES = Path(__file__).parent / "files"


@pytest.fixture(scope="module")
def whole(tiny, tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    (folder / "s.yaml").write_text("systems: {iv: {method: ivector, adapter: train-ivector-bases}}")
    flags = "--config", folder / "s.yaml", "--adapters", tiny.folder
    succeed("make-model", *flags, tiny.exp, tiny.folder / "graph", folder / "model")
    return folder / "model"


@pytest.fixture
def model(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "model")


def zero_second_half(path):
    data = path.read_bytes()
    path.write_bytes(data[: len(data) // 2].ljust(len(data), b"\0"))


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[-20] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("damage", [zero_second_half, flip_a_bit])
@pytest.mark.parametrize(
    "part",
    [
        *("final.mdl", "final.mat", "tree", "adapters/train-ivector-bases"),
        *("graph/HCLG.fst", "graph/words.txt", "graph/lexicon/lexicon.txt"),
    ],
)
def test_a_damaged_part_is_named(model, part, damage):
    damage(model / part)
    with pytest.raises(IvadaptError, match=f"{part}: is damaged"):
        ModelDirectory.read(model).system("iv")


@pytest.mark.parametrize("part", ["final.mat", "graph/HCLG.fst", "adapters/train-ivector-bases"])
def test_zeros_are_found_in_a_model_that_has_no_checksums(model, part):
    (model / RECORD).unlink()
    ModelDirectory.read(model).system("iv")
    zero_second_half(model / part)
    with pytest.raises(IvadaptError, match=f"{part}: is damaged"):
        ModelDirectory.read(model).system("iv")


@pytest.mark.parametrize("part", ["final.mat", "graph/HCLG.fst"])
def test_damage_does_not_pass_into_a_new_model(cli, model, tmp_path, part):
    flip_a_bit(model / part)
    refused(cli("make-model", model, model / "graph", tmp_path / "new"), part, "damaged")


def test_a_damaged_model_can_be_made_again(tiny, model):
    zero_second_half(model / "graph/HCLG.fst")
    succeed("make-model", tiny.exp, tiny.folder / "graph", model)
    ModelDirectory.read(model)


def test_settings_may_be_edited_and_the_graph_made_again(tiny, model):
    settings = model / "model.yaml"
    settings.write_text(settings.read_text().replace("default-system: si", "default-system: iv"))
    succeed("train-lm", "--order=1", tiny.test / "text", tiny.folder / "lang", model / "lm.arpa")
    succeed("make-graph", model, model / "lm.arpa", model, model / "graph")
    assert ModelDirectory.read(model).system().name == "iv"
    succeed("make-model", "--beam=9", model, model / "graph", model)
    assert ModelDirectory.read(model).system().name == "iv"


def test_settings_that_a_command_rewrote_are_still_its_own(tiny, model):
    settings = ModelDirectory.read(model).settings
    type(settings)(**vars(settings) | {"default_system": "iv"}).write(model / "model.yaml")
    succeed("make-model", tiny.exp, tiny.folder / "graph", model)


def test_the_first_version_of_the_record_is_read(tmp_path):
    shutil.copy(FILES / "record-version1.json", tmp_path / RECORD)
    record = Record.read(tmp_path)
    assert record.command == "make-model"
    for name, recorded in record.files.items():
        assert checksum(FILES / "version1/model" / name) == recorded
    assert "graph/HCLG.fst" in record.files
