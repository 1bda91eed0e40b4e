"""Model directories: made, imported, moved, edited and damaged."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

import ivadapt
from ivadapt.model.directory import ModelDirectory
from ivadapt.pipeline.passes import Output
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.recognizer.batch import file_source
from support.commands import IVADAPT, first_entries, refused, saved
from support.tiny_system import KEY, WORDS


@pytest.fixture
def copy(model_dir, tmp_path):
    return Path(shutil.copytree(model_dir, tmp_path / "my $model's মডেল"))


@pytest.fixture
def transcribe(cli, copy, recordings):
    return lambda *flags: cli("transcribe", "--model", copy, *flags, recordings[KEY])


def edit(path, **changes):
    settings = yaml.safe_load(path.read_text())
    settings |= {name.replace("_", "-"): value for name, value in changes.items()}
    path.write_text(yaml.safe_dump(settings, sort_keys=False))


def test_it_works_after_a_move_and_names_no_other_place(transcribe, copy, model_dir):
    assert transcribe("--adapt", "own").stdout == f"{KEY} {WORDS}\n"
    for path in filter(Path.is_file, model_dir.rglob("*")):
        assert not path.is_symlink()
        assert bytes(model_dir.parent) not in path.read_bytes()


@pytest.fixture
def mfcc_config(tmp_path):
    (tmp_path / "mfcc.conf").write_text("--use-energy=false\n")
    return f"--mfcc-config={tmp_path}/mfcc.conf"


def test_kaldis_files_are_kept_and_its_silence_is_found(cli, reference, tmp_path, mfcc_config):
    model_dir = tmp_path / "model"
    folders = reference / "an4/tri2", reference / "an4/tri2/graph", model_dir
    refused(cli("import-kaldi", *folders), "no feature settings", "--mfcc-config")
    cli("import-kaldi", mfcc_config, *folders)
    for name in ("final.mdl", "tree", "graph/HCLG.fst"):
        assert (model_dir / name).read_bytes() == (reference / "an4/tri2" / name).read_bytes()
    silence = (reference / "an4/lang/phones/silence.csl").read_text().strip()
    assert yaml.safe_load((model_dir / "model.yaml").read_text())["silence-phones"] == silence


def test_silence_comes_from_the_topology_without_a_lang_directory(cli, copy, tmp_path):
    exp = shutil.copytree(copy, tmp_path / "a/b/exp")
    (exp / "graph/phones/silence.csl").unlink(missing_ok=True)
    result = cli("import-kaldi", exp, exp / "graph", tmp_path / "model")
    assert "silence phones 1:2:3:4:5, from the topology" in result.stderr


def test_a_failed_import_leaves_the_old_model(cli, reference, copy, mfcc_config):
    before = {path: path.read_bytes() for path in copy.rglob("*") if path.is_file()}
    graph = reference / "speechocean762/graph"
    refused(
        cli("import-kaldi", mfcc_config, reference / "an4/tri2", graph, copy),
        graph / "HCLG.fst",
        "2184",
    )
    assert {path: path.read_bytes() for path in copy.rglob("*") if path.is_file()} == before


@pytest.mark.parametrize("name", ["model.yaml", "frontend.yaml"])
def test_a_newer_version_is_refused_by_name(transcribe, copy, name):
    edit(copy / name, version=99, search="a new layout")
    refused(transcribe(), name, " 99", "upgrade")


@pytest.mark.parametrize(
    "name", ["model.yaml", "frontend.yaml", "final.mdl", "graph/HCLG.fst", "graph/words.txt"]
)
@pytest.mark.parametrize("damage", ["missing", "cut"])
def test_a_missing_or_cut_part_is_named(transcribe, copy, name, damage):
    if damage == "missing":
        (copy / name).unlink()
    else:
        (copy / name).write_bytes((copy / name).read_bytes()[:5])
    refused(transcribe(), Path(name).name)


def test_a_folder_that_is_not_there_is_said_to_be_missing(cli, recordings, tmp_path):
    refused(cli("transcribe", "--model", tmp_path / "nope", recordings[KEY]), "no such folder")


@pytest.mark.parametrize(
    ("system", "parts"),
    [
        ({"method": "cmlr"}, ["did you mean cmllr?"]),
        ({"min-count": 3}, ["needs a `method:`"]),
        ("cmllr", ["needs a `method:`"]),
        ({"method": "cmllr", "min-cont": 3}, ["min-cont", "min-count"]),
        ({"method": "cmllr", "unit": "corpus"}, ["unit", "speaker"]),
        ({"method": "cmllr", "cycles": -1}, ["cycles"]),
        ({"method": "ivn"}, ["needs an adapter"]),
        ({"method": "ivn", "adapter": "absent.ark"}, ["absent.ark"]),
        ({"method": "ivn", "adapter": "../final.mdl"}, ["without a folder"]),
        ([{"method": "mllr"}, {"method": "cmllr"}], ["must be the last"]),
        ({"swap-speakers-of": "other"}, ["earlier system"]),
    ],
)
def test_a_bad_system_is_explained(transcribe, copy, system, parts):
    edit(copy / "model.yaml", systems={"mine": system})
    refused(transcribe("--adapt", "mine"), *parts)


def test_a_default_system_that_is_not_there_is_named(transcribe, copy):
    edit(copy / "model.yaml", default_system="best")
    refused(transcribe(), "no system 'best'")


def test_a_misspelt_setting_is_not_passed_over(transcribe, copy):
    edit(copy / "model.yaml", default_sytem="own")
    refused(transcribe(), "model.yaml", "did you mean default-system?")


def test_chains_cycles_lattice_evidence_and_rescoring_all_run(copy, recordings):
    first = {"method": "cmllr", "min-count": 100, "evidence": "lattice", "search": "rescore"}
    # A step is sure to raise the likelihood only of the frames that it counts.
    steps = [step | {"silence-weight": 1} for step in (first, {"method": "mllr", "cycles": 3})]
    edit(copy / "model.yaml", systems={"chain": steps})
    recognizer = ivadapt.Recognizer(copy)
    assert recognizer.transcribe_file(recordings[KEY], adapt="chain").text == WORDS
    directory = ModelDirectory.read(copy)
    pipeline = Pipeline.of(directory)
    inputs = pipeline.frames([file_source(recordings[KEY], None)])
    passes = directory.system("chain").passes
    ends = [pipeline.run(inputs, passes[:n], Output.LATTICE)[0].decoded for n in range(3)]
    costs = [decoded.lattice.best_path(pipeline.options).cost for decoded in ends]
    # The second step's scores leave out the first one's Jacobian, which every path shares.
    [one] = pipeline.run(inputs, passes[:1], Output.LATTICE)
    _, log_jacobian = passes[0].adapter.transform(one.steps[0].params, one.feats)
    shared = pipeline.options.acoustic_scale * log_jacobian * len(one.feats)
    assert costs[2] - shared < costs[1] < costs[0]


def test_it_runs_where_no_kernel_cache_can_be_written(cli, tiny, tmp_path):
    """Files stand where the cache folders would go, which stops even the superuser."""
    package, blocked = tmp_path / "site/ivadapt", tmp_path / "blocked"
    no_caches = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(ivadapt.__file__).parent, package, ignore=no_caches)
    for marker in list(package.rglob("__init__.py")):
        marker.with_name("__pycache__").touch()
    blocked.touch()
    environment = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(blocked))
    environment.pop("NUMBA_CACHE_DIR", None)
    feats = saved(tmp_path / "feats.ark", first_entries(tiny.test / "feats.ark", 1))
    args = ["acc-stats", tiny.model, feats]
    args += [f"ark:{tiny.test}/ali.ark", "ark,t:-"]
    # Importing the recogniser declares all its kernels; the command compiles and runs a few.
    program = (
        "import ivadapt, ivadapt.cli.main; ivadapt.Recognizer; "
        f"assert ivadapt.__path__ == [{str(package)!r}]; ivadapt.cli.main.main()"
    )
    command = [IVADAPT[0], "-c", program, *args]
    result = subprocess.run(command, cwd=package.parent, env=environment, capture_output=True)
    assert result.returncode == 0, result.stderr
    assert result.stdout.decode() == cli(*args).stdout
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_missing_plug_in_costs_only_its_own_systems(transcribe, copy):
    absent = {"mine": {"method": "not-installed"}, "control": {"swap-speakers-of": "mine"}}
    edit(copy / "model.yaml", systems={"own": {"method": "mllr"}, **absent}, default_system="mine")
    for flags in ((), ("--adapt", "own")):
        result = transcribe(*flags)
        assert result.stdout == f"{KEY} {WORDS}\n" and "si is the default" in result.stderr
    refused(transcribe("--adapt", "mine"), "not-installed")


def test_a_setting_that_cannot_be_obeyed_is_refused_unless_it_is_stored(cli, tiny, tmp_path):
    config, made = tmp_path / "systems.yaml", tmp_path / "made"
    step = {"method": "ivector", "adapter": "train-ivector-bases"}
    flags = "--config", config, "--adapters", tiny.folder, tiny.exp, tiny.folder / "graph", made
    config.write_text(yaml.safe_dump({"systems": {"iv": step | {"num-bases": 32}}}))
    refused(cli("make-model", *flags), config, "num-bases cannot be obeyed")
    config.write_text(yaml.safe_dump({"systems": {"iv": step}}))
    assert cli("make-model", *flags).exit_code == 0
    edit(made / "model.yaml", systems={"iv": step | {"num-bases": 32}})
    assert ModelDirectory.read(made).system("iv").passes
    result = cli("make-model", made, made / "graph", tmp_path / "again")
    assert result.exit_code == 0 and "num-bases cannot be obeyed" in result.stderr
