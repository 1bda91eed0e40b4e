"""`inspect` on text files, damaged files and files that must not be obeyed."""
# ruff: noqa: F811 (fixtures are imported)

import io
import pickle

import kaldiio
import numpy as np
import pytest
import soundfile

from ivadapt.io.bundle import write_bundle
from support.commands import refused, saved
from support.inspecting import column, inspect, rows  # noqa: F401

TEXTS = [
    ("utt2spk", "a 1\nb 0\n", "map", "distinct values", 2),
    ("clusters.txt", "1 0001 0005\n2 0003\n", "map", "speakers", 3),
    ("spk2utt", "s a b\nt c\n", "map", "most", 2),
    ("spk2age", "a 6\nb 30\n", "map", "mean", 18),
    ("text", "a 1 2\nb\n", "transcripts", "empty", 1),
    ("x", "u-1 অসম এক\nu-2 এক\n", "transcripts", "distinct words", 2),
    ("x", "a r 0 1.5\nb r 2 2.5\n", "segments", "seconds", 2),
    ("x", "f A 0.1 0.3 yes 0.9\nf A 0.5 0.2 no 1\n", "CTM", "words", 2),
    ("x", ";; c\nf A s 0 2.5 <O> yes no\n", "STM", "words", 2),
    ("lexiconp.txt", "a 1 AH\na 0.5 EY\n", "lexicon", "pronunciations", 2),
    ("x", "<eps> 0\nyes 1\n", "symbol table", "symbols", 2),
    ("x", "a 1 2 3\nb 4\n", "labels", "frames", 4),
    ("x", "a [ 1 2 ]\nb [ 0 0 ]\n", "vectors", "all zero", 1),
    ("x", "a [ 1 0.5 2 0.5 ] [ 1 1 ] \n", "posteriors", "ids a frame", 1.5),
    ("x", " [\n 1 2\n 3 4 ]\n", "matrix", "shape", "2 x 2"),
    ("x", "# why\ndecode:\n  beam: 9\n", "settings", "decode.beam", 9),
    ("x", "--use-energy=false\n", "settings", "use-energy", "false"),
    ("splice_opts", "--left-context=3 --right-context=2\n", "settings", "right-context", "2"),
    ("x", '{"a": {"b": [1, 2]}}', "JSON", "a.b", [1, 2]),
    ("x", '{"key": "a"}\n{"key": "b"}\n', "JSON lines", "records", 2),
    ("x", "set\tsystem\twer\ntest\tsi\t5.4\n", "TSV", "rows", 1),
    ("x", "# ivadapt curve 1\niteration\tgain\n1\t2\n2\t3\n", "training curve", "rows", 2),
    ("x", "2026-01-02 03:04:05 INFO a\n2026-01-02 03:04:06 WARNING b\n", "log", "lines", 2),
    ("x", "# ivadapt prepared corpus 1\ntrain\n", "corpus stamp", "written", ["train"]),
    ("x", "<!DOCTYPE html><title>A &amp; B</title><table>", "web page", "title", "A & B"),
    ("x", "Read me.\nThen go on.\n", "text", "lines", 2),
]


@pytest.mark.parametrize(("name", "text", "kind", "fact", "value"), TEXTS)
def test_text_files_in_any_encoding(inspect, cli, tmp_path, name, text, kind, fact, value):
    for encoding, ending in (("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")):
        (tmp_path / name).write_text(text, encoding, newline=ending)
        record = inspect(tmp_path / name)
        assert (record["kind"], record["facts"][fact]) == (kind, value)
    assert cli("inspect", tmp_path / name).stdout.startswith(f"{tmp_path / name}: {kind}\n")


def test_no_command_in_a_file_or_its_name_is_run(inspect, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = ["touch ran |", '"x; touch ran |"', "touch ran |[0:1]", "x; touch ran |:5"]
    lines += ["sph2pipe -f wav real.wav | touch ran |", "sph2pipe -f wav 'x; touch ran |' |"]
    soundfile.write("real.wav", np.zeros(800), 8000)
    for name in ("wav.scp", "feats.scp"):
        (tmp_path / name).write_text("".join(f"u{n} {line}\n" for n, line in enumerate(lines)))
        assert inspect(name)["facts"]["unread"] == len(lines)
    saved(tmp_path / "labels.ark", {f"u{n}": np.arange(9, dtype="i4") for n in range(len(lines))})
    for n in range(len(lines)):
        inspect("--key", f"u{n}", "--plot", "a.svg", "labels.ark")
    (tmp_path / "touch ran |").write_text("a [ 1 2 ]\n")
    assert inspect("touch ran |")["kind"] == "vectors"
    assert inspect(".")["kind"] == "data directory"
    (tmp_path / "a.yaml").write_text("a: !!python/object/apply:os.system ['touch ran']\n")
    cli("inspect", "a.yaml")
    assert not (tmp_path / "ran").exists()


def test_pickles_are_never_loaded(inspect, cli, tmp_path):
    class Marks:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    (tmp_path / "a.ark").write_bytes(b"a PKL" + pickle.dumps(Marks()))
    refused(cli("inspect", tmp_path / "a.ark"), "key a", "pickle")
    np.save(tmp_path / "a.npy", np.array([Marks()]))
    assert inspect(tmp_path / "a.npy")["facts"] == {"shape": "1", "type": "object"}
    assert not (tmp_path / "ran").exists()


def test_keys_cannot_steer_the_terminal(cli, tmp_path):
    (tmp_path / "text").write_text("a \x1b]0;title\x07word\n")
    output = cli("inspect", tmp_path / "text").stdout
    assert "word" in output and "\x1b" not in output and "\x07" not in output


def test_nan_is_named_and_kept_out_of_the_ranges(inspect, tmp_path):
    feats = {"good": np.ones((4, 3), "f4"), "bad": np.array([[3, np.nan, np.inf]], "f4")}
    record = inspect(saved(tmp_path / "a.ark", feats | {"none": np.zeros((0, 0), "f4")}))
    assert [record["facts"][name] for name in ("max", "not finite", "shortest")] == [3, 2, 0]
    assert record["notes"] == ["NaN or infinity is in 1 of the entries: bad"]


def test_a_cut_archive_is_refused_by_its_own_name_unless_p_is_given(inspect, cli, tmp_path):
    saved(tmp_path / "a.ark", dict.fromkeys("ab", np.ones((9, 3), "f4")))
    cut = (tmp_path / "a.ark").read_bytes()[:-9]
    refused(cli("inspect", "-", stdin=cut), "standard input: key b", "cut short")
    record = inspect("ark,p:-", stdin=cut)
    assert column(record, "key") == ["a"] and record["facts"]["unread"] == 1


def test_an_archive_of_recordings(inspect, tmp_path):
    kaldiio.save_ark(str(tmp_path / "a.ark"), {"a": (8000, np.full(4000, 16384, np.int16))})
    [row] = rows(inspect(tmp_path / "a.ark"))
    assert (row["seconds"], row["peak dBFS"]) == (0.5, -6.0)


def test_bundles_of_a_kind_or_version_that_we_do_not_know_are_still_listed(inspect, tmp_path):
    arrays = {"cube": np.arange(24).reshape(2, 3, 4), "one": np.array(2.5)}
    for kind in ("novelty", "ivector-bases"):
        write_bundle(tmp_path / "a.ark", kind, 7, "abc", arrays)
        record = inspect(tmp_path / "a.ark")
        assert (record["kind"], record["facts"]) == (kind, {"version": 7, "fingerprint": "abc"})
        assert column(record, "shape", "arrays") == ["2 x 3 x 4", "scalar"]
    assert "newer" in record["notes"][0]
    values = column(inspect("--key", "cube", tmp_path / "a.ark"), "values", "values")
    assert values == arrays["cube"].reshape(6, 4).tolist()


def test_limits_keys_and_several_files(inspect, cli, tmp_path):
    text, junk = tmp_path / "text", tmp_path / "junk"
    text.write_text("".join(f"utt{n} a\n" for n in range(30)))
    junk.write_bytes(b"\x7fELF\0\1\2\3")
    assert len(rows(inspect(text))) == 10 and len(rows(inspect("--limit", 0, text))) == 30
    assert "the first 10 of 30" in cli("inspect", text).stdout
    refused(cli("inspect", "--key", "Utt29", text), "did you mean utt29?")
    refused(cli("inspect", "--key", "a", tmp_path), "has no keys")
    refused(cli("inspect", "--plot", tmp_path / "a.png", text), "has no plot")
    refused(cli("inspect", tmp_path / "absent"), "absent: no such file")
    both = cli("inspect", junk, text)
    refused(both, "junk: is binary data", "1 of 2")
    assert "transcripts" in both.stdout


def test_damage_gives_a_summary_or_our_own_error(cli, reference, tmp_path):
    """Any other exception fails the test inside `cli`."""
    names = ["test/ali.ark", "test/post.ark", "test/lat.txt", "test/fmllr.ark", "tri1/tree.txt"]
    names += ["tri2/final.mat", "lang/topo", "lang/G.fst", "lm.arpa"]
    samples = [(reference / "an4" / name).read_bytes()[:25000] for name in names]
    samples += [text.encode() for _, text, *_ in TEXTS]
    wav, npy = io.BytesIO(), io.BytesIO()
    soundfile.write(wav, np.zeros(50), 8000, format="WAV")
    np.save(npy, np.zeros(2))
    rng, statuses = np.random.default_rng(0), set()
    for sample in [*samples, wav.getvalue(), npy.getvalue()] * 8:
        damaged = bytearray(sample[: rng.integers(len(sample) // 2, 2 * len(sample))])
        damaged[rng.integers(min(len(damaged), 200))] = rng.choice(list(b"\0\n 19-[]\xffe"))
        statuses.add(cli("inspect", "ark,p:-", stdin=bytes(damaged)).exit_code)
    assert statuses == {0, 1}


@pytest.mark.parametrize(
    "text",
    [
        "#JSGF V1.0;\ngrammar g;\npublic <order> = (sell | buy) rice;\n",
        '<?xml version="1.0"?>\n<grammar root="order"><rule id="order">sell <one-of>'
        "<item>buy</item><item>rice</item></one-of></rule></grammar>",
    ],
)
def test_a_grammar_is_known_by_its_content(inspect, tmp_path, text):
    (tmp_path / "nameless").write_text(text)
    record = inspect(tmp_path / "nameless")
    assert record["facts"] == {"entry rules": ["order"], "words": 3}
