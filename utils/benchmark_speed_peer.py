"""Time Kaldi's FasterDecoder for benchmark_speed.py, in an environment that lacks ivadapt.

Usage: benchmark_speed_peer.py TASK.npz. Prints JSON: the loop's CPU seconds, and the word ids.
"""

import json
import sys
import time
from itertools import pairwise
from typing import Any

import kaldi_hmm_gmm as kaldi
import kaldifst
import numpy as np


def mixtures(task: dict[str, Any]) -> Any:
    model = kaldi.AmDiagGmm()
    for first, end in pairwise(task["offsets"]):
        gmm = kaldi.DiagGmm(end - first, task["means"].shape[1])
        gmm.set_weights(task["weights"][first:end])
        gmm.set_invvars_and_means(task["precisions"][first:end], task["means"][first:end])
        gmm.compute_gconsts()
        model.add_pdf(gmm)
    return model


def transitions(task: dict[str, Any]) -> Any:
    """The decoder reads only the table from transition-id to pdf."""
    pdfs, num_pdfs = task["pdfs"].tolist(), len(task["offsets"]) - 1
    model = kaldi.TransitionModel.__new__(kaldi.TransitionModel)
    model.__setstate__(([], kaldi.HmmTopology(), [], [0] * len(pdfs), pdfs, num_pdfs, [], []))
    return model


def main() -> None:
    task = dict(np.load(sys.argv[1]))
    model, table = mixtures(task), transitions(task)
    graph = kaldifst.StdVectorFst.read(str(task["graph"]))
    options = kaldi.FasterDecoderOptions(float(task["beam"]), int(task["max_active"]))
    decoder, scale = kaldi.FasterDecoder(graph, options), float(task["scale"])
    utterances, paths = np.split(task["feats"], task["ends"][:-1]), []
    started = time.process_time()
    for feats in utterances:
        decoder.decode(kaldi.DecodableAmDiagGmmScaled(model, table, feats, scale))
        paths.append(decoder.get_best_path()[1])
    seconds = time.process_time() - started
    words = [kaldifst.get_linear_symbol_sequence(path)[2] for path in paths]
    json.dump({"seconds": seconds, "words": words}, sys.stdout)


if __name__ == "__main__":
    main()
