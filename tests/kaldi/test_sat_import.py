"""A SAT system for AN4, trained and decoded by Kaldi's programs as its scripts would."""

import shutil

import pytest
import soundfile

from ivadapt.evaluate.options import ScoreOptions
from ivadapt.evaluate.scores import score_transcripts
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.text import read_transcripts, write_keyed
from support.kaldi import kaldi

# Training goes on from the LDA+MLLT system and its alignments, and so keeps its tree and graph.
SCRIPT = """
printf "%s\\n" --use-energy=false --dither=0 > sat/mfcc.conf
for set in train test; do
  compute-mfcc-feats --config=sat/mfcc.conf scp:$set/wav.scp ark:mfcc
  compute-cmvn-stats ark:mfcc ark:- | apply-cmvn ark,s,cs:- ark:mfcc ark:- |
    splice-feats ark:- ark:- | transform-feats sat/final.mat ark:- ark:$set/feats
done
quiet() { weight-silence-post $1 1:2:3:4:5 sat/final.mdl ark:- ark:-; }
adapted() { transform-feats --utt2spk=ark:$1/utt2spk ark:$2 ark:$1/feats ark:adapted; }

gunzip -c sat/ali.1.gz | ali-to-post ark:- ark:post
quiet 0.0 < post |
  gmm-est-fmllr --spk2utt=ark:train/spk2utt sat/final.mdl ark:train/feats ark:- ark:trans
adapted train trans
for iteration in 1 2 3; do
  gmm-acc-stats sat/final.mdl ark:adapted ark:post acc
  gmm-est sat/final.mdl acc sat/final.mdl
done
gmm-acc-stats-twofeats sat/final.mdl ark:adapted ark:train/feats ark:post acc
gmm-est --remove-low-count-gaussians=false sat/final.mdl acc sat/final.alimdl

scale=--acoustic-scale=0.0588 speakers=--spk2utt=ark:test/spk2utt
gmm-latgen-faster $scale --beam=10 --max-active=2000 --lattice-beam=6 \\
  sat/final.alimdl sat/graph/HCLG.fst ark:test/feats ark:lat
lattice-best-path $scale ark:lat ark,t:si.ids
lattice-to-post $scale ark:lat ark:- | quiet 0.01 |
  gmm-post-to-gpost sat/final.alimdl ark:test/feats ark:- ark:- |
  gmm-est-fmllr-gpost $speakers sat/final.mdl ark:test/feats ark:- ark:first
adapted test first
gmm-latgen-faster $scale --beam=13 --lattice-beam=6 --determinize-lattice=false --allow-partial \\
  sat/final.mdl sat/graph/HCLG.fst ark:adapted ark:lat
lattice-determinize-pruned $scale --beam=4 ark:lat ark:- | lattice-to-post $scale ark:- ark:- |
  quiet 0.01 | gmm-est-fmllr $speakers sat/final.mdl ark:adapted ark:- ark:second
compose-transforms --b-is-affine ark:second ark:first ark:trans
adapted test trans
gmm-rescore-lattice sat/final.mdl ark:lat ark:adapted ark:- |
  lattice-best-path $scale ark:- ark,t:fmllr.ids
"""


@pytest.fixture(scope="module")
def work(cli, reference, corpora, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sat")
    shutil.copytree(reference / "an4/tri2", folder / "sat", copy_function=shutil.copyfile)
    for made in (folder / "sat", folder / "sat/graph"):
        made.chmod(0o755)
    for name, part in {"train": "an4_clstk", "test": "an4test_clstk"}.items():
        (folder / name).mkdir()
        audio, speakers, spk2utt = {}, {}, {}
        for path in sorted(corpora.glob(f"an4/wav/{part}/*/*.flac")):
            key = f"{path.parent.name}-{path.stem}"
            audio[key], speakers[key] = str(folder / name / f"{key}.wav"), path.parent.name
            spk2utt[path.parent.name] = f"{spk2utt.get(path.parent.name, '')} {key}".strip()
            soundfile.write(audio[key], *soundfile.read(path, dtype="int16"))
        for file, table in {"wav.scp": audio, "utt2spk": speakers, "spk2utt": spk2utt}.items():
            write_keyed(folder / name / file, table)
    kaldi(SCRIPT, folder)
    result = cli("import-kaldi", folder / "sat", folder / "sat/graph", folder / "model")
    assert result.exit_code == 0 and "speaker-adaptively trained" in result.stderr, result.stderr
    return folder


def test_the_import_makes_no_more_errors_than_kaldi_does(cli, work, reference):
    refs = read_transcripts(reference / "an4/test/text")
    words = SymbolTable.read(work / "sat/graph/words.txt").symbols

    def errors(hyps):
        return score_transcripts(refs, hyps, ScoreOptions(mode="all")).total.errors

    theirs, ours = {}, {}
    for system, flags in {"si": ["--adapt", "si"], "fmllr": []}.items():
        ids = read_transcripts(work / f"{system}.ids")
        theirs[system] = errors({key: [words[int(n)] for n in row] for key, row in ids.items()})
        heard = cli("transcribe", "--model", work / "model", *flags, "--data", work / "test").stdout
        ours[system] = errors({key: row for key, *row in map(str.split, heard.splitlines())})
    print(theirs, ours)
    assert ours["fmllr"] <= theirs["fmllr"] + 3
    assert ours["si"] <= theirs["si"] + 3
    assert ours["fmllr"] < ours["si"] - 6


def test_a_file_too_short_for_a_transform_gets_the_alignment_model(cli, work):
    files = sorted((work / "test").glob("*-an4*.wav"), key=lambda path: path.stat().st_size)[:12]
    arguments = ["--format", "json", "--model", work / "model", *files]
    unadapted = cli("transcribe", "--adapt", "si", *arguments).stdout
    assert '"confidence"' in unadapted
    assert cli("transcribe", *arguments).stdout.replace("fmllr", "si") == unadapted
