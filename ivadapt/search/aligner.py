"""Forced alignment: a Viterbi search through one transcript's graph."""

from typing import Any

import numpy as np

from ivadapt.acoustic.likelihoods import expand, room_for_shares, score_mixture
from ivadapt.acoustic.model import AcousticModel
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import UtteranceError
from ivadapt.io.kaldi.fst import Fst
from ivadapt.jit import kernel
from ivadapt.search.graph import check_states
from ivadapt.search.options import AlignOptions


class Aligner:
    """Aligns frames to epsilon-free graphs that carry no transition costs."""

    def __init__(self, model: AcousticModel, options: AlignOptions) -> None:
        self.model = model
        self.options = options
        self._costs = model.transitions.costs(options.transition_scale, options.self_loop_scale)

    def align(self, graph: Fst, feats: Floats) -> Ints:
        """A transition-id for each frame."""
        model, options = self.model, self.options
        model.check_transition_ids(graph.ilabels, "the training graph")
        check_states(graph, "the training graph")
        if len(feats) and feats.shape[1] != model.gmm.dim:
            raise ValueError("features and model disagree in size")
        costs = graph.weights + self._costs[graph.ilabels]
        pdfs = model.transitions.pdfs[graph.ilabels]
        for beam in (options.beam, options.retry_beam) if len(feats) else ():
            path = _viterbi(
                int(graph.start), graph.finals, graph.offsets, graph.targets, pdfs, costs,
                model.gmm.packed, model.gmm.offsets, expand(feats), room_for_shares(model.gmm),
                float(options.acoustic_scale), float(beam),
            )  # fmt: skip
            if len(path):
                return graph.ilabels[path]
        raise UtteranceError(
            f"its {len(feats)} frames do not align to its transcript, even at beam "
            f"{options.retry_beam:g}; check that the words belong to this audio"
        )


@kernel
def _viterbi(
    start: int,
    finals: Floats,
    offsets: Ints,
    targets: Ints,
    pdfs: Ints,
    costs: Floats,
    packed: Floats,
    pdf_offsets: Ints,
    expanded: Floats,
    shares: Floats,
    scale: float,
    beam: float,
) -> Ints:
    """cost[t + 1, target] = min of cost[t, source] + costs[arc] - scale * log p(x_t | pdf).

    Arcs are [A], finals [S] and expanded [T, W]. Gives the best path's arcs [T], or none. Few
    states are live, so pdfs are scored on demand.
    """
    scored_at = np.full(len(pdf_offsets), -1, np.int32)
    acoustic = np.empty(len(pdf_offsets))
    token_of = np.full(len(finals), -1, np.int64)
    tokens = np.empty((32 * len(expanded) + len(finals) + 1, 3), np.int32)  # state, arc, parent
    token_costs = np.empty(len(tokens))
    tokens[0, 0], token_costs[0] = start, 0.0
    first, end, cutoff = 0, 1, np.inf
    for frame in range(len(expanded)):
        if end + len(finals) > len(tokens):
            tokens, token_costs = _doubled(tokens), _doubled(token_costs)
        used, lowest = end, np.inf
        for token in range(first, end):
            if token_costs[token] > cutoff:
                continue
            for arc in range(offsets[tokens[token, 0]], offsets[tokens[token, 0] + 1]):
                pdf, target = pdfs[arc], targets[arc]
                if scored_at[pdf] != frame:
                    scored_at[pdf] = frame
                    low, high = pdf_offsets[pdf], pdf_offsets[pdf + 1]
                    acoustic[pdf] = -scale * score_mixture(
                        packed, low, high, expanded, frame, shares
                    )
                cost = token_costs[token] + costs[arc] + acoustic[pdf]
                if token_of[target] < end:
                    token_of[target] = used
                    used += 1
                elif not cost < token_costs[token_of[target]]:
                    continue
                slot = token_of[target]
                tokens[slot, 0], tokens[slot, 1], tokens[slot, 2] = target, arc, token
                token_costs[slot] = cost
                lowest = min(lowest, cost)
        first, end, cutoff = end, used, lowest + beam
    winner, lowest = -1, np.inf
    for token in range(first, end):
        if token_costs[token] + finals[tokens[token, 0]] < lowest:
            winner, lowest = token, token_costs[token] + finals[tokens[token, 0]]
    path = np.empty(len(expanded) if winner >= 0 else 0, np.int32)
    for frame in range(len(path) - 1, -1, -1):
        path[frame], winner = tokens[winner, 1], tokens[winner, 2]
    return path


@kernel
def _doubled(values: Any) -> Any:
    """[2 N] that begins with values [N]."""
    return np.concatenate((values, values))
