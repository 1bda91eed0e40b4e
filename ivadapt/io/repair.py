"""Writing the usable part of a data directory."""

import shutil
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.io import names
from ivadapt.io.datadir import MAIN_FILES, extra_files
from ivadapt.io.outputs import writing
from ivadapt.io.streams import atomic_directory
from ivadapt.io.text import write_keyed
from ivadapt.io.validation import FEATURE_FILES, Validation


def write_repaired(validation: Validation, out: Path) -> None:
    """Write the usable part as clean UTF-8 in byte order, with the folder's other files."""
    source, data = validation.folder, validation.usable
    if out.resolve() == source.resolve():
        raise IvadaptError(f"{out}: is the directory being checked; give another for the copy")
    if data is None or not data.utt2spk:
        cause = "a file cannot be read" if data is None else "no utterance is usable"
        raise IvadaptError(f"{source}: cannot be repaired, as {cause}; mend the errors above")
    tables = data.tables()
    for name in FEATURE_FILES.keys() & tables.keys():
        tables[name] = {key: _absolute(value, source) for key, value in data.extras[name].items()}
    stale = [file.name for file in extra_files(out)] if out.is_dir() else []
    with atomic_directory(out, owned=(*MAIN_FILES, *FEATURE_FILES, *stale)) as folder:
        for name, table in tables.items():
            write_keyed(folder / name, table)
        for file in source.iterdir():
            if file.is_file() and file.name not in tables and not file.name.startswith("."):
                with writing(out / file.name):
                    shutil.copyfile(file, folder / file.name)


def _absolute(location: str, folder: Path) -> str:
    """An scp value, with its offset and ranges, that works from any folder."""
    if names.input_command(location) is not None:
        return location
    path = names.split_offset(location.rpartition("[")[0] if location[-1] == "]" else location)[0]
    return names.locate(path, folder) + location[len(path) :]
