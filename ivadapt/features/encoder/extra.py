"""The packages of the `encoder` extra, which a plain install lacks."""

from importlib.util import find_spec

from ivadapt.errors import IvadaptError

TO_RUN = ("onnxruntime",)
TO_BUILD = (*TO_RUN, "onnx", "safetensors", "huggingface_hub")


def require(packages: tuple[str, ...]) -> None:
    if missing := [name for name in packages if find_spec(name) is None]:
        raise IvadaptError(
            f"a pretrained encoder needs the `encoder` extra (missing: {', '.join(missing)}); "
            """run 'pip install ".[encoder]"' in ivadapt's folder"""
        )
