"""How a recipe's systems hold up under the simulated conditions."""

from dataclasses import replace
from pathlib import Path

from ivadapt.evaluate.breakdown import Breakdown, GroupResult
from ivadapt.evaluate.choosing import BASELINE
from ivadapt.evaluate.names import natural_key
from ivadapt.evaluate.options import ScoreOptions
from ivadapt.evaluate.scores import Comparison, ScoredSet, score_transcripts
from ivadapt.features.distortion.options import CONDITION_NAMES
from ivadapt.io.text import read_transcripts

BY_CONDITION = "simulated condition"
CLEAN, TOGETHER = "clean", "together"


def by_condition(folder: Path, set_name: str) -> list[Breakdown]:
    """Score `hyp-conditions/SET/CONDITION/SYSTEM.txt`; the list is empty if there are none.

    The first group is `hyp/SET` on the same utterances, and the last is all conditions together.
    """
    hyps = {name: folder / "hyp-conditions" / set_name / name for name in CONDITION_NAMES}
    hyps, clean_hyps = {n: at for n, at in hyps.items() if at.is_dir()}, folder / "hyp" / set_name
    found = ({path.stem for path in at.glob("[!.]*.txt")} for at in [clean_hyps, *hyps.values()])
    systems = sorted(
        set.intersection(*found), key=lambda system: (system != BASELINE, natural_key(system))
    )
    if not hyps or not systems:
        return []
    data = folder / "data-conditions" / set_name
    scores = {name: _score(data / name, hyp_dir, systems) for name, hyp_dir in hyps.items()}
    together = {system: _pooled([each[system] for each in scores.values()]) for system in systems}
    whole = _score(folder / "data" / set_name, clean_hyps, systems)
    clean = {system: whole[system].subset(together[system].utterances) for system in systems}
    groups = {CLEAN: clean, **scores, TOGETHER: together}
    return [Breakdown(BY_CONDITION, {name: _compared(each) for name, each in groups.items()})]


def _compared(by_system: dict[str, ScoredSet]) -> dict[str, GroupResult]:
    baseline = by_system.get(BASELINE)
    return {
        system: GroupResult(scores, Comparison(baseline, scores) if baseline else None)
        for system, scores in by_system.items()
    }


def _score(data_dir: Path, hyp_dir: Path, systems: list[str]) -> dict[str, ScoredSet]:
    text, options = data_dir / "text", ScoreOptions(mode="all")
    refs, paths = read_transcripts(text), {name: hyp_dir / f"{name}.txt" for name in systems}
    return {
        name: score_transcripts(refs, read_transcripts(path), options, text, path)
        for name, path in paths.items()
    }


def _pooled(parts: list[ScoredSet]) -> ScoredSet:
    """Add up each utterance's errors over its versions, which are not independent units."""
    pooled = dict(parts[0].utterances)
    for part in parts[1:]:
        for key, scored in part.utterances.items():
            earlier = pooled.get(key)
            pooled[key] = (
                replace(scored, counts=earlier.counts + scored.counts) if earlier else scored
            )
    return ScoredSet(pooled)
