"""The option files by which a Kaldi experiment records its front end."""

import logging
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ivadapt.errors import IvadaptError
from ivadapt.features.options import FeatureOptions, MelOptions, MfccOptions, PipelineOptions
from ivadapt.features.registry import feature_options
from ivadapt.features.transforms import read_transform
from ivadapt.io.files.outputs import write_text
from ivadapt.io.settings import build_options, read_settings

log = logging.getLogger(__name__)

_KALDI_RATE = 16000
_KALDI_CONTEXT = "4"
_TRUE, _FALSE = ("true", "t", "1"), ("false", "f", "0")
_OPTION_FILES = {
    "cmvn_opts": ("norm-means", "norm-vars"),
    "splice_opts": ("left-context", "right-context"),
    "delta_opts": ("delta-order", "delta-window"),
}
_KALDI_TYPES = ("mfcc", "plp", "fbank")
# Options of those programs that say how to run, not what the features are.
_RUN_OPTIONS = {
    *("channel", "min-duration", "output-format", "verbose", "debug-mel", "print-args"),
    *("max-feature-vectors", "write-utt2dur", "utt2spk"),
}
_PITCH_COLUMNS = range(1, 5)
NO_PITCH = "pitch features, which ivadapt does not compute; use a model that was trained without"


def read_feature_options(exp_dir: Path, config: str | Path | None) -> FeatureOptions:
    """Read `config`, or the `mfcc.conf` that belongs to the experiment.

    A Kaldi file does not state its feature type, so its name (`plp.conf`) must.
    """
    config = config or find_feature_config(exp_dir)
    if config is None:
        raise IvadaptError(
            f"{exp_dir}: has no feature settings, and wrong ones would give wrong words; give "
            "--mfcc-config the file that Kaldi was given, usually its recipe's conf/mfcc.conf"
        )
    name = Path(config).name.lower()
    kind = next((kind for kind in _KALDI_TYPES if kind in name), "mfcc")
    settings = {k: v for k, v in read_settings(config).items() if k not in _RUN_OPTIONS}
    if settings.pop("vtln-map", None):
        log.warning("%s: --vtln-map is not applied, as it knows only Kaldi's speakers", config)
    if "vtln-warp" in settings:
        settings["fixed-warp"] = settings.pop("vtln-warp")
    defaults = {"type": kind, "sample-frequency": _KALDI_RATE}
    return feature_options(defaults | settings, str(config))


def read_pipeline_options(exp_dir: Path, cmvn: str) -> PipelineOptions:
    """As Kaldi's scripts do: splice if there is a `final.mat`, else add deltas."""
    normalization = _read_option_file(exp_dir / "cmvn_opts")
    norm_means = str(normalization.pop("norm-means", True)).lower()
    if norm_means not in _TRUE + _FALSE:
        raise IvadaptError(f"{exp_dir / 'cmvn_opts'}: --norm-means must be true or false")
    normalization["cmvn"] = cmvn if norm_means in _TRUE else "none"
    first = build_options(PipelineOptions, normalization, str(exp_dir / "cmvn_opts"))

    if (exp_dir / "final.mat").exists():
        path = exp_dir / "splice_opts"
        defaults = dict.fromkeys(_OPTION_FILES[path.name], _KALDI_CONTEXT) | {"delta-order": "0"}
    else:
        path, defaults = exp_dir / "delta_opts", {}
    second = build_options(PipelineOptions, defaults | _read_option_file(path), str(path))
    return replace(second, cmvn=first.cmvn, norm_vars=first.norm_vars)


def check_for_pitch(exp_dir: Path, config: str | Path | None, model_dim: int) -> None:
    """No file records that Kaldi appended pitch, but its few columns show in the sizes."""
    features = read_feature_options(exp_dir, config) if config else MfccOptions()
    has_transform = (exp_dir / "final.mat").exists()
    width = read_transform(exp_dir / "final.mat").shape[1] if has_transform else model_dim
    columns, rest = divmod(width, read_pipeline_options(exp_dir, "none").expansion)
    if rest <= has_transform and columns - features.dim in _PITCH_COLUMNS:
        raise IvadaptError(
            f"{exp_dir}: takes {columns} values a frame, but the {features.type} settings give "
            f"{features.dim}. Unless those are the wrong settings (--mfcc-config), the other "
            f"{columns - features.dim} are {NO_PITCH}"
        )


def write_option_files(
    directory: Path, features: FeatureOptions, pipeline: PipelineOptions, has_transform: bool
) -> None:
    """Write Kaldi's options only where its scripts would then compute the same features.

    They splice and project if there is a final.mat, and add deltas if there is none.
    """
    pipeline = replace(pipeline, delta_order=0) if pipeline.splices else pipeline
    is_kaldis = isinstance(features, MelOptions) and pipeline.cmvn != "speech"
    is_kaldis &= pipeline.delta_order == 0 if has_transform else not pipeline.splices
    values = {name.replace("_", "-"): value for name, value in asdict(pipeline).items()}
    values["norm-means"] = pipeline.cmvn != "none"
    values["norm-vars"] = pipeline.norm_vars and pipeline.cmvn != "none"
    for file, names in _OPTION_FILES.items():
        if is_kaldis:
            write_text(directory / file, " ".join(_flag(x, values[x]) for x in names) + "\n")
        else:
            (directory / file).unlink(missing_ok=True)

    if isinstance(features, MelOptions):
        settings = asdict(replace(features, use_energy=features.with_energy))
        if (warp := settings.pop("fixed_warp", 1)) != 1:
            settings["vtln_warp"] = warp
        flags = [_flag(name, value) for name, value in settings.items() if value is not None]
        write_text(directory / f"{features.type}.conf", "\n".join(flags) + "\n")
    for other in set(_KALDI_TYPES) - {features.type}:
        (directory / f"{other}.conf").unlink(missing_ok=True)


def find_feature_config(exp_dir: Path) -> Path | None:
    beside = [exp_dir / f"{kind}.conf" for kind in _KALDI_TYPES]
    in_recipe = exp_dir.absolute().parent.parent / "conf" / "mfcc.conf"
    found = next((path for path in [*beside, in_recipe] if path.is_file()), None)
    if found:
        log.info("feature settings are taken from %s", found)
    return found


def _read_option_file(path: Path) -> dict[str, Any]:
    """A missing or blank file means the defaults."""
    flags = read_settings(path) if path.exists() else {}
    if unknown := [name for name in flags if name not in _OPTION_FILES[path.name]]:
        known = " and ".join(f"--{name}" for name in _OPTION_FILES[path.name])
        raise IvadaptError(f"{path}: cannot apply --{unknown[0]}; it may set only {known}")
    return flags


def _flag(name: str, value: object) -> str:
    return f"--{name.replace('_', '-')}={str(value).lower()}"
