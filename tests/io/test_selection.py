"""subset-data and combine-data."""

import pytest

from support.corpus_trees import noise, put, put_audio, put_kaldi, snapshot, table


@pytest.fixture
def data(tmp_path):
    put_kaldi(tmp_path / "data", "abc", tmp_path)
    put_audio(tmp_path / "b-1.wav", noise("short", 0.05))
    put(tmp_path / "data/feats.scp", "".join(f"{s}-{n} f.ark:9\n" for s in "abc" for n in "01"))
    put(tmp_path / "data/f.ark", "")
    return tmp_path / "data"


@pytest.mark.parametrize(
    ("way", "count", "keys"),
    [
        ([], 2, "a-1 c-0"),
        (["--first"], 3, "a-0 a-1 b-0"),
        (["--last"], 1, "c-1"),
        (["--shortest"], 1, "b-1"),
        (["--per-spk"], 1, "a-1 b-1 c-1"),
        (["--speakers"], 3, "b-0 b-1 c-0 c-1"),
    ],
)
def test_a_subset_by_count(cli, data, tmp_path, way, count, keys):
    assert cli("subset-data", *way, data, count, tmp_path / "out").exit_code == 0
    for name in ("text", "wav.scp", "utt2spk", "feats.scp"):
        assert list(table(tmp_path / "out" / name)) == keys.split()
    assert set(table(tmp_path / "out/spk2gender")) == {key[0] for key in keys.split()}
    assert set(table(tmp_path / "out/feats.scp").values()) == {f"{data}/f.ark:9"}


def test_subsets_by_list_combine_into_the_whole(cli, data, tmp_path):
    speakers, keys = put(tmp_path / "spk", "a f\nc\n"), put(tmp_path / "utt", "b-0\nb-1\na-0\n")
    assert cli("subset-data", "--spk-list", speakers, data, tmp_path / "ac").exit_code == 0
    assert cli("subset-data", "--utt-list", keys, data, tmp_path / "b").exit_code == 0
    assert list(table(tmp_path / "ac/spk2utt")) == ["a", "c"]
    assert cli("combine-data", tmp_path / "all", tmp_path / "ac", tmp_path / "b").exit_code == 0
    for name in ("text", "utt2spk", "spk2gender"):
        assert (tmp_path / "all" / name).read_text() == (data / name).read_text()


def test_whole_files_become_segments_beside_segments(cli, data, tmp_path):
    for name, text in {"wav.scp": "r ../a-0.wav", "segments": "u r 0 0.1", "text": "u NO"}.items():
        put(tmp_path / "cut" / name, text)
    assert cli("combine-data", tmp_path / "all", data, tmp_path / "cut").exit_code == 0
    segments = table(tmp_path / "all/segments")
    assert (segments["u"], segments["a-0"]) == ("r 0 0.1", "a-0 0 -1")
    assert not (tmp_path / "all/spk2gender").exists()


def test_refusals_change_nothing(cli, data, tmp_path):
    put_kaldi(tmp_path / "other", "a", tmp_path / "other")
    put(tmp_path / "nobody", "z\n")
    before = snapshot(tmp_path)
    for arguments, cause in (
        (("subset-data", data, 7, tmp_path / "out"), "only 6 utterances"),
        (("subset-data", data, 0, tmp_path / "out"), "not in the range"),
        (("subset-data", data, 2, data), "would be lost"),
        (("subset-data", "--first", "--last", data, 2, tmp_path / "out"), "either"),
        (("subset-data", "--spk-list", tmp_path / "nobody", data, tmp_path / "out"), "line 1"),
        (("combine-data", tmp_path / "out", data, tmp_path / "other"), "a-0 is also in"),
        (("combine-data", tmp_path / "other", data), "would be lost"),
    ):
        result = cli(*arguments)
        assert result.exit_code != 0
        assert cause in result.stderr
    assert snapshot(tmp_path) == before
