import json
import os

import pytest

from ivadapt.cli import catalog
from support.probe_command import with_probe


@pytest.fixture(autouse=True)
def _probe_command(monkeypatch, tmp_path):
    monkeypatch.setattr(catalog, "load_command", with_probe(catalog.load_command))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def probe(cli):
    def run(*args):
        result = cli("probe", *args)
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout)

    return run


def write(name, text):
    with open(name, "w", encoding="utf-8") as file:
        file.write(text)
    return name


@pytest.mark.parametrize("name", ["use-energy", "norm_vars", "plain-flag"])
@pytest.mark.parametrize(
    ("spelling", "value"),
    [("", True), ("=true", True), ("=false", False), (" true", True), (" false", False)],
)
def test_switches_never_swallow_an_argument(probe, name, spelling, value):
    seen = probe(*f"--{name}{spelling}".split(), "1", "no", "-")
    assert seen[name.replace("-", "_")] is value
    assert seen["words"] == ["1", "no", "-"]


def test_values_and_arguments_are_left_as_typed(probe):
    seen = probe("--silence_phones", "--use_energy", "--max_active=5", "a_b=c", "--", "--norm_vars")
    assert (seen["silence_phones"], seen["max_active"]) == ("--use_energy", 5)
    assert (seen["words"], seen["norm_vars"], seen["rate"]) == (
        ["a_b=c", "--norm_vars"],
        False,
        None,
    )


@pytest.mark.parametrize(
    "option",
    [
        "--beam=0",
        "--beam=nan",
        "--beam=inf",
        "--max-active=1.5",
        "--window=x",
        "--use-energy=maybe",
        "--nj=0",
    ],
)
def test_illegal_values_are_refused_by_name(cli, option):
    result = cli("probe", option)
    assert result.exit_code == 2
    assert option.split("=")[0] in result.stderr


@pytest.mark.parametrize(
    "text",
    [
        "beam: 9\nuse_energy: false\nsilence-phones: 1:2:3\nnj: 3\n",
        "probe:\n  beam: 9\n  use-energy: no\n  silence_phones: 1:2:3\n  nj: 3\ncompute-feats:\n",
        "--beam=9  # narrow\r\n--use_energy=false\r\n--silence-phones=1:2:3\r\n--nj=3",
    ],
)
def test_each_form_of_settings_file(probe, text):
    seen = probe("--config", write("settings", text))
    assert [seen[k] for k in ("beam", "use_energy", "silence_phones", "nj")] == [
        9,
        False,
        "1:2:3",
        3,
    ]


def test_later_files_win_and_the_command_line_beats_them(probe):
    first = write("a.yaml", "beam: 1\nmax-active: 1\nrate: 1\nplain-flag: true")
    second = write("b.yaml", "beam: 2\nmax-active: 2")
    seen = probe("--beam=3", "--plain-flag=false", "--config", first, f"--config={second}")
    assert [seen[key] for key in ("beam", "max_active", "rate", "plain_flag")] == [3, 2, 1, False]


def test_merged_settings_mean_what_the_files_mean(cli, probe):
    own = write("a.yaml", "probe: {beam: 1, rate: 1}\nprobe/lda: {beam: 2, max-active: 2, rate: 2}")
    user = write("b.yaml", "probe: {beam: 3}")
    merged = write("c.yaml", cli("check-config", own, user).stdout)
    for files in (["--config", own, "--config", user], ["--config", merged]):
        seen = probe(*files, "--section", "lda")
        assert [seen[key] for key in ("beam", "max_active", "rate")] == [3, 2, 2]
        seen = probe(*files)
        assert [seen[key] for key in ("beam", "max_active", "rate")] == [3, 7000, 1]


@pytest.mark.parametrize("command", [["probe", "--config"], ["check-config"]])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "probe: {max-actve: 1}",
            "'max-actve' is not an option of probe; did you mean max-active?",
        ),
        ("compute-fets: {dither: 1}", "did you mean compute-feats?"),
        ("probe: {max-active: 2.5}", "probe: max-active: '2.5' is not a valid integer"),
        ("probe: {max-active: true}", "'true' is not a valid integer"),
        ("probe: {beam: -1}", "beam: -1.0 is not in the range"),
        ("probe: {beam: [1, 2]}", "beam: takes one value"),
        ("probe:\n  beam:\n", "beam: has no value"),
    ],
)
def test_faults_in_settings_name_the_file_and_key(cli, command, text, message):
    result = cli(*command, write("mine.yaml", text))
    assert result.exit_code == 1
    assert result.stderr.startswith("Error: mine.yaml: ")
    assert message in result.stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("--dither=0", "indent it under 'compute-feats:'"),
        ("probe/x: {norm-vars: true}\nprobe: {window: hamming}", "probe/x: norm-vars does not go"),
        ("systems: {mine: {cycles: 1}}", "systems: mine: each step needs a `method:`"),
        (
            "make-model: {default-system: Mine}\nsystems: {mine: {method: mllr}}",
            "default-system: there is no system 'Mine'; did you mean mine?",
        ),
    ],
)
def test_check_config_finds_what_a_later_stage_would(cli, text, message):
    result = cli("check-config", write("mine.yaml", text))
    assert result.exit_code == 1
    assert "mine.yaml" in result.stderr and message in result.stderr


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        ("input", 1, "Error: a.ark: is cut short; write it again"),
        ("disk", 1, "Error: out.ark: No space left on device; free some space and run again"),
        ("memory", 1, "Error: out of memory; lower --nj or the size of the model"),
        ("interrupt", 130, "Interrupted."),
    ],
)
def test_a_failure_is_one_message(cli, fault, status, message):
    result = cli("probe", "--fail", fault)
    assert (result.exit_code, result.stdout) == (status, "")
    assert result.stderr.splitlines() == ["probing", "warning: beware", message]


def test_removing_a_system_does_not_break_its_control(cli):
    own = write("a.yaml", "systems: {one: {method: ivector}, control: {swap-speakers-of: one}}")
    result = cli("check-config", own, write("b.yaml", "systems: {one: null}"))
    assert result.exit_code == 0 and "one: null" in result.stdout


def test_global_switches_last_for_one_command(cli):
    result = cli("--quiet", "--no_pipes", "probe")
    assert result.stderr == "warning: beware\n"
    assert json.loads(result.stdout)["no_pipes"] == "1"
    assert "IVADAPT_NO_PIPES" not in os.environ
    assert json.loads(cli("--no-pipes", "false", "probe").stdout)["no_pipes"] == "0"


@pytest.mark.parametrize("name", ["compute-feat", "framework", "../errors"])
def test_an_unknown_command_is_named(cli, name):
    result = cli(name)
    assert result.exit_code == 2
    assert f"No such command '{name}'; " in result.stderr
