"""Acoustic models, trees and topologies."""

import re
from functools import partial

import numpy as np

from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.topology import Topology
from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.acoustic.tree import LEAF, PDF_CLASS, SPLIT, ContextTree
from ivadapt.inspection import nearby, plots
from ivadapt.inspection.source import Source
from ivadapt.inspection.summary import Summary
from ivadapt.io.kaldi.objects import open_object


def _form(source: Source) -> dict[str, str]:
    return {"stored as": "binary" if source.head.startswith(b"\0") else "text"}


def _add_hmms(summary: Summary, source: Source, topology: Topology) -> None:
    symbols = nearby.find_symbols(source, "phones", np.array(topology.phones))
    users: dict[tuple[int, int], list[int]] = {}
    for phone in topology.phones:
        hmm = topology.entry(phone)
        users.setdefault((len(hmm) - 1, sum(len(state.arcs) for state in hmm)), []).append(phone)
    rows = (
        {"states": states, "arcs": arcs, "phones": len(phones), "names": symbols.spell(phones)}
        for (states, arcs), phones in users.items()
    )
    summary.add("topologies", rows)
    summary.facts |= _form(source) | nearby.used(phones=symbols.path)


def acoustic_model(source: Source) -> Summary:
    with open_object(source.path) as reader:
        transitions = TransitionModel.read(reader)
        rest = reader.peek_token()
    summary = Summary("acoustic model", "The HMMs of the phones, and a GMM for each tied state.")
    summary.facts = {"phones": len(transitions.topology.phones), "pdfs": transitions.num_pdfs}
    summary.facts["transition-ids"] = transitions.num_ids
    if rest == "<DIMENSION>" or not rest.startswith("<"):
        gmm = AcousticModel.read(source.path).gmm
        sizes = np.diff(gmm.offsets)
        summary.facts |= {
            "Gaussians": gmm.num_gaussians,
            "Gaussians a pdf": {"min": sizes.min(), "mean": sizes.mean(), "max": sizes.max()},
            "dimensions": gmm.dim,
            "variances": {"min": gmm.variances.min(), "max": gmm.variances.max()},
            "fingerprint": gmm.fingerprint,
        }
        summary.draw = partial(plots.bars, np.bincount(sizes), "", ("Gaussians in a pdf", "pdfs"))
    else:
        summary.about = f"The HMMs of the phones, with a {rest} model, which ivadapt cannot adapt."
    _add_hmms(summary, source, transitions.topology)
    return summary


def topology(source: Source) -> Summary:
    with open_object(source.path) as reader:
        found = Topology.read(reader)
    summary = Summary("topology", "The states and arcs of each phone's HMM.")
    summary.facts["phones"] = len(found.phones)
    _add_hmms(summary, source, found)
    return summary


def tree(source: Source) -> Summary:
    found = ContextTree.read(source.path)
    depth, end = 0, 1
    while end < len(found.kinds):  # the nodes are in breadth-first order
        depth, end = depth + 1, int(found.child_offsets[end])
    asked, counts = np.unique(found.keys[found.kinds == SPLIT], return_counts=True)
    subjects = [_subject(key, found.center) for key in asked.tolist()]
    facts = {"context width": found.width, "central position": found.center}
    facts |= {"pdfs": found.num_pdfs, "leaves": int((found.kinds == LEAF).sum()), "depth": depth}
    questions = {"questions": dict(zip(subjects, counts, strict=True))} if subjects else {}
    about = "The decision tree that gives each state of a phone in context its pdf."
    return Summary("tree", about, {**facts, **questions, **_form(source)})


def _subject(key: int, center: int) -> str:
    if key == PDF_CLASS:
        return "HMM state"
    return "the phone" if key == center else f"phone {key - center:+d}"


def other_object(source: Source) -> Summary:
    """One that we have no reader for still shows its tokens."""
    tokens = dict.fromkeys(re.findall(rb"<[A-Za-z][\w-]{2,40}>(?=\s)", source.head))
    about = "An object in Kaldi's format, of a class that ivadapt does not use."
    return Summary("Kaldi object", about, {"tokens": [t.decode() for t in tokens], **_form(source)})
