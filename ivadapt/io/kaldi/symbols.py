"""Symbol tables, such as words.txt and phones.txt."""

from collections.abc import Iterable, Mapping

from ivadapt.errors import IvadaptError
from ivadapt.io import limits
from ivadapt.io.files.names import Name, describe
from ivadapt.io.files.outputs import write_text
from ivadapt.io.text import normalize_word, read_lines, split_fields


class SymbolTable:
    """Symbols and their ids. A list is numbered from 0.

    `symbols` keeps each spelling as given; `ids` finds a symbol by its normal form too.
    """

    def __init__(self, symbols: Iterable[str] | Mapping[int, str]) -> None:
        self.symbols = dict(symbols.items() if isinstance(symbols, Mapping) else enumerate(symbols))
        self.ids: dict[str, int] = {}
        for number, symbol in self.symbols.items():
            if self.ids.setdefault(symbol, number) != number:
                raise IvadaptError(f"the symbol {symbol} is listed twice; remove or rename one")
        for number, symbol in self.symbols.items():
            self.ids.setdefault(normalize_word(symbol), number)

    def __len__(self) -> int:
        return len(self.symbols)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SymbolTable) and self.symbols == other.symbols

    @classmethod
    def read(cls, name: Name) -> "SymbolTable":
        symbols: dict[int, str] = {}
        first_lines: dict[str | int, int] = {}
        for number, line in read_lines(name):
            fields = split_fields(line)
            if len(fields) != 2 or not _is_id(fields[1]):
                raise IvadaptError(
                    f"{describe(name)}: line {number}: expected a symbol and its id, as in "
                    f"'<eps> 0', but found {line[:80]!r}"
                )
            for item in (fields[0], int(fields[1])):
                if first_lines.setdefault(item, number) != number:
                    raise IvadaptError(
                        f"{describe(name)}: {item} is repeated, on line {first_lines[item]} and "
                        f"line {number}; give each symbol one id of its own"
                    )
            symbols[int(fields[1])] = fields[0]
        if not symbols:
            raise IvadaptError(f"{describe(name)}: holds no symbols; check the step that wrote it")
        return cls(symbols)

    def write(self, name: Name) -> None:
        write_text(name, "".join(f"{self.symbols[i]} {i}\n" for i in sorted(self.symbols)))


def _is_id(field: str) -> bool:
    digits = field.isascii() and field.isdigit() and len(field) <= 10
    return digits and int(field) <= limits.MAX_DIMENSION
