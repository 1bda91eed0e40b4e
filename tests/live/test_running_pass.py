"""Each live sample is heard once: what is searched and encoded, and what is kept for the final."""

from dataclasses import replace

import numpy as np
import onnx
import pytest
import soxr

from ivadapt import Recognizer
from ivadapt.features.encoder.network import Network
from ivadapt.features.front_end import FrontEnd
from ivadapt.features.online import OnlineFeatures
from ivadapt.io.audio.sources import Audio
from ivadapt.search.decoder import Search
from support import tiny_system
from support.calls import MODEL, RATE, call, pieces, texts
from support.commands import succeed
from support.encoders import filter_bank
from support.speech import speak

PHRASE = " ".join([tiny_system.WORDS] * 3)
SPOKEN = soxr.resample(speak(PHRASE, tiny_system.VOICES["m4"]).samples, 16000, RATE)


def trained(tiny, at, feature_flags, *training_flags):
    lang, raw, data = tiny.folder / "lang", f"ark:{at}/raw.ark", tiny.folder / "data"
    flags = [*feature_flags, "--front-end", at / "front-end"]
    succeed("compute-feats", *flags, f"scp:{data}/wav.scp", raw)
    flags = ["--num-iters=6", "--num-gaussians=80", *training_flags]
    succeed("train-mono", *flags, data, lang, at / "front-end", raw, at / "mono")
    succeed("make-graph", lang, tiny.folder / "lm.arpa", at / "mono", at / "graph")
    succeed("make-model", at / "mono", at / "graph", at / "model")
    return Recognizer(at / "model")


@pytest.fixture(scope="module")
def by_speech(tiny, tmp_path_factory):
    """A recogniser with the recipes' `cmvn: speech`."""
    folder = tmp_path_factory.mktemp("speech")
    recognizer = trained(tiny, folder, ["--use-energy=false"], "--cmvn=speech")
    assert FrontEnd.read(folder / "model").pipeline.cmvn == "speech"
    return recognizer


@pytest.fixture
def searched(monkeypatch):
    """The number of frames in each piece that any search takes."""
    counts, accept = [], Search.accept
    monkeypatch.setattr(Search, "accept", lambda s, x: counts.append(x.num_frames) or accept(s, x))
    return counts


def finals_and_partials(stream, samples):
    finals, partials = [], set()
    for piece in pieces(samples, 800):
        finals += stream.accept(piece)
        partials.add(stream.partial)
    return finals, partials


@pytest.mark.parametrize("partials", [True, False])
def test_the_running_search_is_the_first_pass(by_speech, searched, partials):
    recognizer, samples = by_speech, call(speech=SPOKEN, pause=2.5)
    stream = recognizer.stream(RATE, grammar=[PHRASE, "RISE"], partials=partials)
    [final], shown = finals_and_partials(stream, samples)
    assert sum(searched) == pytest.approx(100 * (final.end - final.start), abs=3)
    assert (
        (len(searched) > 4 and len(shown) > 4) if partials else (len(searched), shown) == (1, {""})
    )
    audio = samples[round(final.start * RATE) : round(final.end * RATE)]
    whole = recognizer.transcribe(audio, RATE, grammar=[PHRASE, "RISE"])
    assert final.text == whole.text == PHRASE
    assert final.confidence == pytest.approx(whole.confidence, abs=0.05 * partials)
    times = [word.start - final.start for word in final.words]
    assert times == pytest.approx([word.start for word in whole.words], abs=0.021)


@pytest.mark.parametrize(("carry", "estimates"), [(False, 0), (True, 1)])
def test_a_sentence_with_no_rival_is_not_rescored(tiny, tmp_path, monkeypatch, carry, estimates):
    (tmp_path / "systems.yaml").write_text("systems: {best: {method: mllr, search: rescore}}")
    parts = tiny.exp, tiny.folder / "graph", tmp_path / "model"
    succeed("make-model", "--config", tmp_path / "systems.yaml", *parts)
    recognizer, seen = Recognizer(tmp_path / "model"), []
    adapter = recognizer.transcriber().system.passes[0].adapter
    estimate, samples = adapter.estimate, call(speech=SPOKEN, pause=2.5, noise=0.003)
    monkeypatch.setattr(adapter, "estimate", lambda e, p: seen.append(e) or estimate(e, p))
    stream = recognizer.stream(RATE, grammar=[PHRASE], reject=False, carry=carry)
    assert (texts(stream.accept(samples)), len(seen)) == ([PHRASE], estimates)
    lexicon, both = {"rhys": "r i s e"}, [PHRASE, PHRASE.replace("RISE", "rhys", 1)]
    stream.configure(grammar=recognizer.load_grammar(both, lexicon=lexicon), reject=False)
    assert (len(stream.accept(samples)), len(seen)) == (1, estimates + 1)


def test_frames_whose_normalisation_has_moved_are_searched_again(by_speech, searched):
    swelling = SPOKEN * np.where(np.arange(len(SPOKEN)) < 0.6 * len(SPOKEN), 0.15, 3)
    stream = by_speech.stream(RATE, grammar=[PHRASE], reject=False)
    [final] = stream.accept(call(speech=swelling, pause=2.5))
    assert sum(searched) > 1.3 * 100 * (final.end - final.start) and final.text == PHRASE


@pytest.mark.parametrize("snip_edges", [True, False])
def test_online_features_end_up_as_those_of_the_whole(snip_edges):
    stored, samples = FrontEnd.read(MODEL), call(pause=0).astype(np.float32)
    features = replace(stored.features, dither=0, snip_edges=snip_edges)
    front_end = FrontEnd(features, replace(stored.pipeline, cmvn="none"))
    online, parts = OnlineFeatures(front_end), []
    for end in [*range(777, len(samples), 777), len(samples)]:
        online.extend(Audio(samples[:end], RATE), has_paused=end == len(samples))
        parts.append(online.frames(sum(map(len, parts))))
    whole = front_end.project(front_end.raw(Audio(samples, RATE)))
    assert online.is_exact and np.concatenate(parts) == pytest.approx(whole, abs=1e-3)


def test_an_encoder_hears_only_what_partials_and_the_final_need(tiny, tmp_path, monkeypatch):
    onnx.save(filter_bank(), tmp_path / "bank.onnx")
    recognizer = trained(tiny, tmp_path, ["--encoder", tmp_path / "bank.onnx"])
    lengths, encode = [], Network.encode
    monkeypatch.setattr(Network, "encode", lambda n, x: lengths.append(len(x)) or encode(n, x))
    word = soxr.resample(speak("RISE", tiny_system.VOICES["m4"]).samples, 16000, RATE)
    for speech, text, partials, most in (
        (SPOKEN, PHRASE, True, 2.3),
        (SPOKEN, PHRASE, False, 1),
        (word, "RISE", True, 1),
    ):
        lengths.clear()
        stream = recognizer.stream(RATE, grammar=[PHRASE, "RISE", "SUE AIR"], partials=partials)
        finals, shown = finals_and_partials(stream, call(speech=speech, pause=2.5))
        assert texts(finals) == [text] and (len(shown) > 3) == (most > 1)
        assert sum(lengths) <= most * 16000 * (finals[0].end - finals[0].start) + 1
