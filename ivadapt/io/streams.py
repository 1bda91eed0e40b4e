"""Byte streams by Kaldi's names: the one import for opening inputs and outputs."""

from ivadapt.io.directories import atomic_directory
from ivadapt.io.inputs import open_input
from ivadapt.io.names import Name
from ivadapt.io.outputs import open_output, write_text

__all__ = ["Name", "atomic_directory", "open_input", "open_output", "write_text"]
