import tracemalloc
from pathlib import Path

import kaldiio
import numpy as np
import pytest

from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import read_bundle, write_bundle
from ivadapt.io.curves import read_curve, write_curve

FILES = Path(__file__).parent / "files"


@pytest.mark.parametrize("seed", range(8))
def test_bundles_round_trip(tmp_path, seed):
    rng = np.random.default_rng(seed)
    arrays = {
        f"{dtype}-{rank}": np.asarray(rng.normal(size=rng.integers(0, 4, rank)) * 99).astype(dtype)
        for dtype in ("float32", "float64", "int32", "int64", "bool")
        for rank in range(5)
    }
    path = tmp_path / ("a.gz" if seed % 2 else "a")
    write_bundle(path, "some kind", 2, "a:b c", arrays)
    bundle = read_bundle(path, "some kind", 3)
    assert (bundle.kind, bundle.version, bundle.fingerprint) == ("some kind", 2, "a:b c")
    assert list(bundle.keys()) == list(arrays)
    for name, array in arrays.items():
        np.testing.assert_array_equal(bundle.array(name, array.shape), array, strict=True)


def test_large_arrays_are_mapped_aligned_and_still_kaldi(tmp_path):
    bases = np.random.default_rng(0).random((400, 100, 100), np.float32)
    write_bundle(tmp_path / "a", "bases", 1, "f", {"odd": [1], "bases": bases})
    tracemalloc.start()
    found = read_bundle(tmp_path / "a", "bases", 1).array("bases", (None, 100, 100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < bases.nbytes / 10 and found.ctypes.data % 64 == 0
    np.testing.assert_array_equal(found, bases)
    found[:] = 0  # must not reach the file
    stored = dict(kaldiio.load_ark(str(tmp_path / "a")))["bases"]
    np.testing.assert_array_equal(stored.reshape(bases.shape), bases)


def test_bundle_refusals(tmp_path):
    path = tmp_path / "a"
    write_bundle(path, "bases", 2, "f", {"a": np.ones((2, 3)), "b": [np.nan]})
    bundle = read_bundle(path)
    for message, action in {
        "version 2.*version 1": lambda: read_bundle(path, "bases", 1),
        "holds bases, but codebooks": lambda: read_bundle(path, "codebooks", 2),
        r"\(2, 3\), not \(any, 4\)": lambda: bundle.array("a", (None, 4)),
        "NaN": lambda: bundle.array("b", (1,)),
        "lacks the array c": lambda: bundle.array("c", ()),
    }.items():
        with pytest.raises(IvadaptError, match=message):
            action()
    data = path.read_bytes()
    for size in range(len(data)):
        path.write_bytes(data[:size])
        with pytest.raises(IvadaptError):
            read_bundle(path, "bases", 2)


def test_curves(tmp_path):
    rows = [{"iteration": 1, "log likelihood": -80.25}, {"iteration": 2, "dev wer": 1e-7}]
    write_curve(tmp_path / "a", rows)
    assert read_curve(tmp_path / "a") == rows
    (tmp_path / "a").write_text("# ivadapt curve 2\n")
    with pytest.raises(IvadaptError, match="version 2"):
        read_curve(tmp_path / "a")


def test_files_of_the_first_release():
    bundle = read_bundle(FILES / "version1.bundle", "example", 1)
    assert bundle.fingerprint == "0123abcd" and bundle.array("count", ()) == 3
    assert bundle.array("cube", (2, 1, 2)).tolist() == [[[0, 1]], [[2, 3]]]
    assert bundle.array("matrix", (1, 2)).tolist() == [[0.5, -1]]
    assert read_curve(FILES / "version1.curve.tsv") == [{"iteration": 1, "objective": -2.5}]
