"""A model as its publisher gives it, on the Hugging Face hub or in a folder.

Only JSON and safetensors are fetched or opened, since neither can run code.
"""

import json
import logging
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import huggingface_hub
import ml_dtypes  # noqa: F401  # teaches NumPy bfloat16
import numpy as np
from huggingface_hub import errors
from safetensors import SafetensorError, safe_open

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.io.text import read_text

log = logging.getLogger(__name__)

CONFIG = "config.json"
_PREPROCESSOR, _PROCESSOR = "preprocessor_config.json", "processor_config.json"
_WEIGHTS, _INDEX = "model.safetensors", "model.safetensors.index.json"
_WRAPPERS = re.compile(r"^(model|wav2vec2|hubert|wavlm)\.")
_HUB_TIMEOUT_SECONDS = 15
_HUB_NAME = re.compile(r"(\w[\w.-]*/\w[\w.-]*)(?:@(\w[\w./-]*))?", re.ASCII)


@dataclass(frozen=True)
class PublishedModel:
    """`revision` is the hub's commit, if the files came from there."""

    name: str
    folder: Path
    revision: str | None = None

    @cached_property
    def config(self) -> dict[str, Any]:
        """The settings of the network, and those of its input."""
        if not (self.folder / CONFIG).is_file():
            raise IvadaptError(
                f"{self.name}: has no {CONFIG}; name a Whisper or wav2vec2 model as "
                "`transformers` saves it, or an ONNX file"
            )
        # transformers 5 nests the input's settings in the processor's, and reads those first.
        processor = self._read_json(_PROCESSOR)
        nested = processor.get("feature_extractor", processor.get("audio_processor"))
        inputs = nested if isinstance(nested, dict) else self._read_json(_PREPROCESSOR)
        return self._read_json(CONFIG) | inputs

    def weight_files(self) -> list[str]:
        """The one file of weights, or else the shards that the index names."""
        if (self.folder / _WEIGHTS).is_file() or not (self.folder / _INDEX).is_file():
            return [_WEIGHTS]
        shards = self._read_json(_INDEX).get("weight_map")
        names = sorted(set(map(str, shards.values()))) if isinstance(shards, dict) else []
        if not names or not all(re.fullmatch(r"[^/]+\.safetensors", name) for name in names):
            raise IvadaptError(
                f"{self.folder / _INDEX}: must list safetensors files beside it; fetch it again"
            )
        return names

    def setting(self, key: str, kind: type, default: Any = None) -> Any:
        value = self.config.get(key, default)
        if not isinstance(value, kind):
            raise IvadaptError(
                f"{self.name}: `{key}` is missing or damaged in {CONFIG}; fetch the model again"
            )
        return value

    def has(self, name: str) -> bool:
        return name in self._places

    def tensor(self, name: str) -> Floats:
        if not self.has(name):
            raise IvadaptError(
                f"{self.name}: its weights lack {name}, which {CONFIG} implies; "
                "fetch the whole model again"
            )
        path, key = self._places[name]
        with safe_open(path, "np") as tensors:
            return np.asarray(tensors.get_tensor(key), np.float32)

    @cached_property
    def _places(self) -> dict[str, tuple[Path, str]]:
        """Each tensor's file and key, by its name without the wrapper that a task's head adds."""
        paths = [self.folder / name for name in self.weight_files()]
        if not any((self.folder / name).is_file() for name in (_WEIGHTS, _INDEX)):
            raise IvadaptError(
                f"{self.name}: has no model.safetensors. Pickled weights (pytorch_model.bin) can "
                "run code, so they are never opened; choose a model or revision with safetensors"
            )
        places = {}
        for path in paths:
            try:
                with safe_open(path, "np") as tensors:
                    for key in tensors.keys():  # noqa: SIM118
                        places[_WRAPPERS.sub("", key)] = path, key
            except (SafetensorError, OSError) as error:
                raise IvadaptError(
                    f"{path}: is not a whole safetensors file ({error}); fetch it again"
                ) from None
        return places

    def _read_json(self, name: str) -> dict[str, Any]:
        path = self.folder / name
        try:
            return dict(json.loads(read_text(path))) if path.is_file() else {}
        except (ValueError, TypeError, RecursionError):
            raise IvadaptError(f"{path}: is not a JSON object; fetch the model again") from None


def find_model(name: str) -> PublishedModel:
    """Open a folder, or fetch OWNER/MODEL[@REVISION] unless the hub's cache already has it."""
    if Path(name).is_dir():
        return PublishedModel(name, Path(name))
    if not (match := _HUB_NAME.fullmatch(name)):
        raise IvadaptError(
            f"{name}: is no file or folder, and not a hub name such as openai/whisper-tiny; "
            "check --encoder"
        )
    repository, revision = match.groups()
    cached = _in_cache(repository, revision)
    if cached and any((cached.folder / name).is_file() for name in (_PREPROCESSOR, _PROCESSOR)):
        return cached
    try:
        return _download(repository, revision)
    except IvadaptError as error:
        if not cached:
            raise
        log.warning("%s. The cached weights are used, with the usual settings of the input", error)
        return cached


def _at(repository: str, config: str) -> PublishedModel:
    """The snapshot that holds this config.json, whose folder is named for its commit."""
    return PublishedModel(repository, Path(config).parent, Path(config).parent.name)


def _in_cache(repository: str, revision: str | None) -> PublishedModel | None:
    """The hub's client publishes a file in its cache only once the file is whole."""
    with suppress(errors.HFValidationError):
        config = huggingface_hub.try_to_load_from_cache(repository, CONFIG, revision=revision)
        if isinstance(config, str):
            model = _at(repository, config)
            if all((model.folder / name).is_file() for name in model.weight_files()):
                return model
    return None


def _download(repository: str, revision: str | None) -> PublishedModel:
    log.info("getting %s from the Hugging Face hub", repository)
    fetch = partial(huggingface_hub.hf_hub_download, repository, revision=revision)
    try:
        info = huggingface_hub.model_info(
            repository, revision=revision, timeout=_HUB_TIMEOUT_SECONDS
        )
        listed = {file.rfilename for file in info.siblings or ()}
        model = _at(repository, fetch(CONFIG))
        for name in sorted(listed & {_PREPROCESSOR, _PROCESSOR}):
            fetch(name)
        if _INDEX in listed and _WEIGHTS not in listed:
            fetch(_INDEX)
        for name in sorted(listed.intersection(model.weight_files())):
            fetch(name)
        return model
    except IvadaptError:
        raise
    except errors.RevisionNotFoundError:
        raise IvadaptError(f"{repository}: has no revision {revision}; check --encoder") from None
    except (errors.RepositoryNotFoundError, errors.HFValidationError):
        raise IvadaptError(
            f"{repository}: is no folder here, and no open model on the hub; check --encoder, "
            "and for a private or gated model set HF_TOKEN"
        ) from None
    except Exception as error:  # each version of the client raises its own HTTP library's errors
        reason = str(error).strip().partition("\n")[0][:160] or type(error).__name__
        raise IvadaptError(
            f"{repository}: could not be downloaded ({reason}); check the name and the network "
            f"and run again, or copy its JSON files and {_WEIGHTS} into a "
            "folder and give that to --encoder"
        ) from None
