"""Prompts, takes, suspects and access, without a browser."""

import shutil

import numpy as np
import pytest

from ivadapt.collect.options import CollectOptions
from ivadapt.collect.prompts import read_prompts
from ivadapt.collect.review import Review
from ivadapt.collect.suspects import find_suspects
from ivadapt.corpora.reading import read_corpora
from ivadapt.errors import IvadaptError
from support.collecting import collecting
from support.corpus_trees import noise, put, put_audio, snapshot
from support.speech import speak


@pytest.mark.parametrize(
    "text",
    [
        'yes, please\nধান\nsay "no"\n',
        '\ufeff# Survey\r\nyes,  please\r\n\r\nধান\r\nধান\r\nsay "no"',
        'Prompt\n"yes, please",,\nধান,,\n"say ""no""",,\n',
        '\x1b[01;31m\x1b[Kyes\x1b[m, please\nধান\nsay "no"\n',
        'My list;\nid;Text\n1;yes, please\n2;ধান\n3;"say ""no"""\n',
    ],
)
def test_prompts_as_people_save_them(tmp_path, text):
    assert read_prompts(put(tmp_path / "prompts", text)) == ["yes, please", "ধান", 'say "no"']


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\n", "has 0 prompts"),
        ("id,prompt\n", "has 0 prompts"),
        ("a\tb\n", "line 1: has several columns"),
    ],
)
def test_prompts_that_cannot_be_read(tmp_path, text, cause):
    with pytest.raises(IvadaptError, match=cause):
        read_prompts(put(tmp_path / "prompts", text))


def words_of(corpus):
    return {
        (u.audio.rpartition("/")[2], u.source.start): " ".join(u.words)
        for u in read_corpora(corpus).utterances
    }


def test_decisions_about_suspects_take_effect_and_change_no_file(tmp_path):
    root = tmp_path / "corpus"
    for name in "abcd":
        put_audio(tmp_path / f"elsewhere/{name}.wav", noise(name, 0.15))
    rows = [
        "a.wav,yes,0,0.05",
        "a.wav,yes,0.06,0.15",
        "b.wav,no,,",
        "c.wav,no,,",
        "d.wav,zoom in,,",
    ]
    put(root / "list.csv", "file,word,start,end\n" + "".join(f"../elsewhere/{r}\n" for r in rows))
    put(
        tmp_path / "model-report/suspect-labels.tsv",
        "path\tlabel\theard\tstart\tend\n"
        f"{tmp_path}/elsewhere/c.wav\tno\tyes\t\t\n"
        f"{tmp_path}/elsewhere/a.wav\tyes\tno\t0.06\t0.15\n"
        f"{put_audio(tmp_path / 'another.wav')}\tyes\tno\t\t\n"
        f"{tmp_path}/elsewhere/b.wav\tno\tyes\t\t\n",
    )
    before, labels = snapshot(tmp_path), words_of(root)
    suspects = find_suspects(root, CollectOptions(model=f"{tmp_path}/model/"))
    review = Review(root, suspects)
    for item, words in zip(review.waiting(), (None, "zoom in", "no"), strict=True):
        review.decide(item.id, words)
    assert Review(root, suspects).waiting() == []
    assert before.items() <= snapshot(tmp_path).items()
    reviewed = {**labels, ("a.wav", 0.06): "zoom_in"}
    del reviewed["c.wav", 0]
    assert words_of(root) == words_of(root / "list.csv") == reviewed

    # A decision is about a recording, and not about another that takes its name.
    put_audio(tmp_path / "elsewhere/c.wav", noise("again", 0.15))
    assert ("c.wav", 0) in words_of(root)
    review.undo()
    review.undo()
    assert words_of(root) == labels


def test_a_report_is_not_taken_for_its_corpus(cli, tmp_path):
    put(tmp_path / "report/suspect-labels.tsv", f"path\n{put_audio(tmp_path / 'a.wav')}\n")
    result = cli("collect", "--port=0", tmp_path / "report")
    assert result.exit_code == 1
    assert "give their corpus as DIR" in result.stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [([], "nothing to do"), (["--certificate=none.pem"], "none.pem: cannot be used")],
)
def test_a_start_that_cannot_work_is_refused(cli, tmp_path, flags, cause):
    result = cli("collect", "--port=0", *flags, tmp_path / "absent")
    assert (result.exit_code, cause in result.stderr) == (1, True)
    assert not (tmp_path / "absent").exists()


def test_takes_join_a_users_corpus_behind_the_access_rules(tmp_path):
    root = tmp_path / "corpus"
    for name in ("SEA/bob_1.wav", "SUE/bob_1.wav"):
        put_audio(root / name, speak(name[:3], seed=9).samples)
    prompts = put(tmp_path / "prompts.txt", "sea\nsue\n")
    with collecting(root, "--prompts", prompts, "--no-review") as server:
        hiss = np.pad(np.random.default_rng(0).normal(0, 0.02, 16000), (8000, 0))
        assert "too quiet" in server.send_take(hiss, "amy", "sea")[1]["fault"]
        for seed, name in enumerate(("amy", "Amy ", "../..a")):
            assert server.send_take(speak("SEA", seed=seed).samples, name, "sea")[0] == 200
        assert server.json("/api/takes?speaker=AMY")[1] == {"done": [["sea", 1]]}
        for speaker, prompt, take in (("..", "sea", 1), ("amy", "other", 1), ("amy", "sea", 3)):
            assert server.send_take(speak("SEA").samples, speaker, prompt, take)[0] == 400
        assert server.json("/api/queue")[0] == 404
        for header in ({"Origin": "https://example.org"}, {"Host": "example.org"}):
            assert server.ask("/api/jobs", headers=header)[0] == 403
    assert server.process.returncode == 0
    assert len(list((root / "recorded").glob("*/*.wav"))) == 3
    shutil.move(root, tmp_path / "moved")
    words = sorted(u.words[0].lower() for u in read_corpora(tmp_path / "moved").utterances)
    assert words == ["sea", "sea", "sea", "sue"]


def test_nothing_but_the_page_is_given_without_the_token(tmp_path):
    (tmp_path / "corpus").mkdir()
    with collecting(tmp_path / "corpus", "--token=secret") as server:
        assert server.ask("/")[0] == 200
        assert [server.json(f"/api/queue{query}")[0] for query in ("", "?token=x")] == [401, 401]
        assert server.json("/api/queue?token=secret")[1]["items"] == []
        assert server.json("/api/queue/nothing/audio?token=secret")[0] == 404
