import gzip
import pickle
import struct
import subprocess
import sys
import tracemalloc

import kaldiio
import numpy as np
import pytest

from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.io.kaldi.kinds import INT_VECTOR, KINDS, LATTICE, MATRIX, POSTERIOR, compressed_matrix
from ivadapt.io.kaldi.objects import create_object, open_object, read_matrix
from ivadapt.io.kaldi.tables import (
    TableLookup,
    TableWriter,
    detect_kind,
    index_table,
    read_entry,
    read_table,
)
from support.table_values import assert_same, random_value

GRID = np.arange(20, dtype=np.float32).reshape(5, 4)


def write(wspec, values, kind=MATRIX):
    with TableWriter(wspec, kind) as writer:
        for key, value in values.items():
            writer.write(key, value)


def read(rspec, kind=MATRIX):
    return dict(read_table(rspec, kind))


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("features/mfcc.ark", "ark"),
        ("features/cmvn.ark", "ark"),
        ("features/mfcc.txt", "ark,t"),
        ("an4/test/ali.ark", "ark"),
        ("an4/test/post.ark", "ark"),
        ("an4/tri2/ali.1.gz", "ark,t"),
    ],
)
def test_copy_gives_kaldis_bytes(cli, reference, name, options):
    original = (reference / name).read_bytes()
    result = cli("copy", "ark:-", f"{options}:-", stdin=original)
    assert result.stdout_bytes == (gzip.decompress(original) if name[-2:] == "gz" else original)


@pytest.mark.parametrize(("form", "method"), [("CM", 1), ("CM2", 3), ("CM3", 5)])
def test_compression_against_kaldi(cli, reference, here, form, method):
    features = reference / "features"
    expanded = read(f"ark:{features}/mfcc_{form}_expanded.ark")
    cli("copy", "--compress", "--compression-method", method, f"ark:{features}/mfcc.ark", "ark:a")
    assert (here / "a").stat().st_size == (features / f"mfcc_{form}.ark").stat().st_size
    with TableLookup(f"ark:{features}/mfcc_{form}.ark", MATRIX) as kaldis:
        for key, ours in read("ark:a").items():
            np.testing.assert_allclose(kaldis[key], expanded[key], atol=1e-4)
            np.testing.assert_allclose(ours, expanded[key], atol=np.ptp(ours) / 60000)


@pytest.mark.parametrize("method", range(1, 8))
@pytest.mark.parametrize("rows", [0, 1, 2, 4, 9])
def test_compression_of_awkward_matrices(here, method, rows):
    values = {"mixed": np.random.default_rng(rows).random((rows, 3)), "flat": np.ones((rows, 3))}
    write("ark:a", values, compressed_matrix(method))
    for key, found in read("ark:a").items():
        tolerance = 0.51 if method in (4, 6) else 0.02
        np.testing.assert_allclose(found.ravel(), values[key].ravel(), atol=tolerance)


def test_compression_clips_and_skips(cli, here):
    write("ark:a", {"a": GRID - 5, "b": GRID, "nan": GRID * np.nan})
    result = cli("copy", "--compress", "--compression-method=7", "ark:a", "ark:b")
    assert "nan: skipped" in result.stderr
    np.testing.assert_array_equal(read("ark:b")["a"], (GRID - 5).clip(0, 1))


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)
@pytest.mark.parametrize("options", ["ark,scp", "ark,t,scp"])
@pytest.mark.parametrize("seed", range(4))
def test_round_trip_by_every_route(here, kind, options, seed):
    rng = np.random.default_rng(seed)
    values = {f"{size}-অ$'": random_value(kind, rng, size) for size in (0, 1, 3, 900, 7)}
    write(f"{options}:a b.ark,a.scp", values, kind)
    for rspec in ("ark:a b.ark", "scp:a.scp", "ark,bg,ns:gzip -c 'a b.ark' |"):
        assert detect_kind(rspec) is kind
        streamed = read(rspec, kind)
        with index_table(rspec, kind) as entries:
            assert [entry.key for entry in entries] == list(streamed) == list(values)
            for entry in pickle.loads(pickle.dumps(entries[::-1])):
                assert_same(read_entry(entry, kind), values[entry.key])
                assert_same(streamed[entry.key], values[entry.key])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("binary", [True, False])
def test_primitives_round_trip(here, seed, binary):
    rng = np.random.default_rng(seed)
    values = {
        "token": "<অ>",
        "int": int(rng.choice([-(2**31), 32, 10, 2**31 - 1])),
        "uint": int(rng.integers(2**32)),
        "real": rng.integers(-999, 999) / 8,
        "int_vector": rng.integers(-9, 9, seed),
        "vector": rng.integers(-9, 9, seed) / 4,
        "matrix": rng.integers(-9, 9, (seed, seed)) / 4,
    }
    order = rng.permutation(list(values) * 3)
    with create_object("a", binary) as writer:
        for name in order:
            getattr(writer, name)(values[name])
    with open_object("a") as reader:
        for name in order:
            np.testing.assert_array_equal(getattr(reader, name)(), values[name])
        assert reader.peek_token() == ""


def test_kaldiio_reads_ours_and_we_read_its(here):
    values = {"m": GRID, "d": GRID.astype(np.float64) / 3, "v": GRID[0]}
    write("ark,scp:a.ark,a.scp", values)
    kaldiio.save_ark("b.ark", values, scp="b.scp")
    for found in (kaldiio.load_scp("a.scp"), read("scp:b.scp")):
        for key, value in values.items():
            np.testing.assert_array_equal(found[key], value, strict=True)
    kaldiio.save_ark("c.ark", {"a": np.array([1, 2], np.int32)}, text=True)
    assert read("ark:c.ark", INT_VECTOR)["a"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("data", "kind", "expected"),
    [
        (b"a [ 1 0.5 ]\n", MATRIX, {"a": [1, 0.5]}),
        (b"a  [\r\n 1 2\r\n 3 4 ]\r\nb\t[]", MATRIX, {"a": [[1, 2], [3, 4]], "b": []}),
        (b"a [ 1 2; -inf 1e1 ]", MATRIX, {"a": [[1, 2], [-np.inf, 10]]}),
        ("a [ 1 ]\r\n".encode("utf-16"), MATRIX, {"a": [1]}),
        (b"a [\n1\n2 3 ]\n", MATRIX, {"a": [[1, 2], [2, 3]]}),
        (b"a \0BFP \4" + struct.pack("<i3f", 2, 1, 2, 3), MATRIX, {"a": [[1, 2], [2, 3]]}),
        (b"a \0BCM " + bytes(20) + b"b [ 1 ]", MATRIX, {"a": [], "b": [1]}),
        (b"e \nf\nutt2 7 \n", INT_VECTOR, {"e": [], "f": [], "utt2": [7]}),
        (b"b 7", INT_VECTOR, {"b": [7]}),
    ],
)
def test_forms_that_kaldi_accepts(here, data, kind, expected):
    (here / "a").write_bytes(data)
    assert detect_kind("ark:a") is kind
    assert {key: value.tolist() for key, value in read("ark:a", kind).items()} == expected


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)
def test_every_cut_is_refused(here, kind):
    write("ark:a", {"key": random_value(kind, np.random.default_rng(0), 3)}, kind)
    data = (here / "a").read_bytes()
    for size in range(1, len(data)):
        (here / "cut").write_bytes(data[:size])
        with pytest.raises(IvadaptError, match="cut: key k"):
            read("ark:cut", kind)


@pytest.mark.parametrize("rspec", ["ark:a", "ark:cat a |"])
@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (b"\0BFM \4\0\0\1\0\4\0\x40\0\0", MATRIX),
        (b"\0BCM " + struct.pack("<ffii", 0, 1, 60000, 60000), MATRIX),
        (b"\0B\4\xff\xff\xff\x7f", INT_VECTOR),
        (b"\0B\4\xff\xff\xff\x7f", POSTERIOR),
    ],
)
def test_nothing_is_allocated_on_a_headers_word(here, data, kind, rspec):
    import ivadapt.io.kaldi.record_walks  # noqa: F401

    (here / "a").write_bytes(b"key " + data + bytes(50))
    tracemalloc.start()
    with pytest.raises(IvadaptError, match="key key"):
        read(rspec, kind)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 << 20


def test_a_pickle_is_refused(cli, here):
    kaldiio.save_ark("a", {"key": GRID}, write_function="pickle")
    result = cli("copy", "ark:a", "ark:b")
    assert result.exit_code and "key key: holds a pickle" in result.stderr
    assert not (here / "b").exists()


@pytest.mark.parametrize("written", KINDS, ids=lambda kind: kind.name)
@pytest.mark.parametrize("options", ["ark", "ark,t"])
def test_another_kind_is_refused(here, written, options):
    write(f"{options}:a", {"key": random_value(written, np.random.default_rng(1), 5)}, written)
    for kind in set(KINDS) - {written}:
        with pytest.raises(IvadaptError, match="a: key "):
            read("ark:a", kind)


@pytest.mark.parametrize(
    ("ranges", "expected"),
    [("1:2", GRID[1:3]), ("0:1,2:3", GRID[:2, 2:]), (":,0:0", GRID[:, :1]), ("3:7", GRID[3:])]
    + [(bad, None) for bad in ("3:8", "0:1,0:4", "2:1", "5:6", "1", "0:1,0:1,0:1")],
)
def test_ranges(here, ranges, expected):
    write("ark:a", {"a": GRID})
    (here / "a.scp").write_text(f"a a:2[{ranges}]\n")
    if expected is None:
        with pytest.raises(UtteranceError, match=r"a\.scp: line 1.*range"):
            read("scp:a.scp")
    else:
        np.testing.assert_array_equal(read("scp:a.scp")["a"], expected)


def test_unreadable_entries(cli, here):
    write("ark,scp:a,a.scp", {"a": GRID, "c": GRID})
    with open("a.scp", "a") as script:
        script.write("b missing:3\n")
    assert list(read("scp,p:a.scp")) == ["a", "c"]
    with TableLookup("scp,p:a.scp", MATRIX) as lenient, TableLookup("scp:a.scp", MATRIX) as strict:
        assert "b" in strict and "b" not in lenient
        with pytest.raises(UtteranceError, match=r"line 3.*missing"):
            strict["b"]
    assert "b: skipped" in cli("copy", "scp:a.scp", "ark:b").stderr
    assert list(read("ark,p:head -c 150 a; false |")) == ["a"]
    with TableLookup("ark,p:head -c 150 a; false |", MATRIX) as table:
        assert list(table.keys()) == ["a"]
    with pytest.raises(IvadaptError, match="b comes after c"):
        read("scp,s,p:a.scp")
    with pytest.raises(IvadaptError, match="entry 1 and entry 3"):
        read("ark:cat a a |")


def test_the_pipe_switch(cli, here, monkeypatch):
    write("ark:a", {"a": GRID})
    (here / "a.scp").write_text("a touch ran; tail -c +3 a |\n")
    refused = cli("--no-pipes", "copy", "scp:a.scp", "ark:b")
    assert refused.exit_code and "--no-pipes" in refused.stderr and not (here / "ran").exists()
    assert cli("--no-pipes", "copy", "ark:cat a |", "ark:| cat > b").exit_code == 0
    monkeypatch.setenv("IVADAPT_NO_PIPES", "0")
    np.testing.assert_array_equal(read("scp:a.scp")["a"], read("ark:b")["a"])


def test_writing_to_listed_files(here):
    (here / "a.scp").write_text("a one.mat\n")
    write("scp,p,t:a.scp", {"a": GRID, "b": GRID})
    np.testing.assert_array_equal(read_matrix("one.mat"), GRID)
    with pytest.raises(IvadaptError, match="no file for b"):
        write("scp:a.scp", {"b": GRID})


def test_a_pair_appears_together_or_not_at_all(here):
    with pytest.raises(IvadaptError, match="status 1"):
        write("ark,scp:a.ark,| false", {"a": GRID})
    with pytest.raises(IvadaptError, match="U\\+0020"):
        write("ark,scp:a.ark,a.scp", {"a": GRID, "b c": GRID})
    assert not list(here.iterdir())


@pytest.mark.parametrize(
    ("rspec", "wspec", "message"),
    [
        ("feats.scp", "ark:b", "scp:feats.scp"),
        ("ark:a", "b.ark", "ark:b.ark"),
        ("ark:a.scp", "ark:b", "write scp: before"),
        ("ark,f:a", "ark:b", "'f'"),
        ("ark:a", "ark,s:b", "'s'"),
        ("ark,scp:a", "ark:b", "not both"),
        ("ark:a", "scp,ark:b,c", "ark,scp:"),
        ("ark:a", "ark,scp:-,c", "plain file"),
        ("ark:a", "ark:b:12", "offset"),
        ("ark:a", "ark:no/b", "folder does not exist"),
        ("ark:a", "ark,f:| exit 4", "status 4"),
        ("ark:true |", "ark:b", "no utterances"),
    ],
)
def test_bad_specifiers(cli, here, rspec, wspec, message):
    write("ark,scp:a,a.scp", {"a": GRID})
    result = cli("copy", rspec, wspec)
    assert result.exit_code and message in result.stderr


def test_lattices_are_detected(reference):
    for name in ("lat.1.gz", "lat.txt"):
        assert detect_kind(f"ark:{reference}/an4/test/{name}") is LATTICE


def test_plain_tables_need_no_heavy_import(here):
    write("ark:a", {"a": GRID})
    script = (
        "import sys, ivadapt.io.settings; assert 'numpy' not in sys.modules\n"
        "from ivadapt.io.kaldi.tables import copy_table; copy_table('ark:a', 'ark:b')\n"
        "print({'numba', 'kaldiio', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
