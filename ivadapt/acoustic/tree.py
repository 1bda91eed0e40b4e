"""The phonetic decision tree: from a window of phones and a pdf-class to a pdf."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from pathlib import Path

import numpy as np

from ivadapt.acoustic.topology import Topology
from ivadapt.arrays import Bools, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.kaldi.objects import ObjectReader, ObjectWriter, create_object, open_object
from ivadapt.jit import kernel

MAX_DEPTH = 400
MAX_WIDTH = 11
PDF_CLASS = -1  # the key that asks about the pdf-class; keys from 0 are places in the window
LEAF, SPLIT, TABLE, NULL = range(4)
_TOKENS = ("CE", "SE", "TE", "NULL")


@dataclass(eq=False)
class Node:
    """A tree in the making. A leaf's `key` is its pdf.

    A split takes its first child if the key's value is among `values`, else its second.
    A table takes the child whose position is the key's value.
    """

    kind: int
    key: int = 0
    values: Sequence[int] = ()
    children: list["Node"] = field(default_factory=list)


def split_by_sets(key: int, sets: Sequence[Sequence[int]], nodes: Sequence[Node]) -> Node:
    """A balanced tree that leads to `nodes[i]` when the key's value is in `sets[i]`."""
    if len(nodes) == 1:
        return nodes[0]
    half = len(nodes) // 2
    first = split_by_sets(key, sets[:half], nodes[:half])
    second = split_by_sets(key, sets[half:], nodes[half:])
    return Node(
        SPLIT, key, sorted(value for part in sets[:half] for value in part), [first, second]
    )


@dataclass(frozen=True, eq=False)
class ContextTree:
    """Kaldi's `tree`, as arrays over its nodes in breadth-first order.

    Node n has values `values[value_offsets[n]:value_offsets[n + 1]]`, and its children are the
    nodes from `child_offsets[n]` up to `child_offsets[n + 1]`.
    """

    width: int
    center: int
    kinds: Ints
    keys: Ints
    value_offsets: Ints
    values: Ints
    child_offsets: Ints

    @cached_property
    def num_pdfs(self) -> int:
        return int(self.keys[self.kinds == LEAF].max(initial=-1)) + 1

    @classmethod
    def from_root(cls, width: int, center: int, root: Node) -> "ContextTree":
        nodes = [root]
        for node in nodes:
            nodes.extend(node.children)
        return cls(
            width,
            center,
            kinds=np.array([node.kind for node in nodes], np.int32),
            keys=np.array([node.key for node in nodes], np.int32),
            value_offsets=np.cumsum([0, *(len(node.values) for node in nodes)]),
            values=np.array([value for node in nodes for value in node.values], np.int32),
            child_offsets=np.cumsum([1, *(len(node.children) for node in nodes)]),
        )

    @classmethod
    def monophone(cls, phone_sets: Sequence[Sequence[int]], topology: Topology) -> "ContextTree":
        """One pdf for each pdf-class of each set of phones, whatever the context."""
        pdfs = count()
        tables = []
        for phones in phone_sets:
            leaves = [Node(LEAF, next(pdfs)) for _ in range(max(map(topology.num_classes, phones)))]
            tables.append(Node(TABLE, PDF_CLASS, children=leaves))
        return cls.from_root(1, 0, split_by_sets(0, phone_sets, tables))

    def lookup(self, windows: Ints, pdf_classes: Ints) -> Ints:
        """The pdfs, int32[n], of int[n, width] phone windows (0 beyond an utterance's ends)."""
        windows = np.ascontiguousarray(windows, np.int32)
        pdf_classes = np.ascontiguousarray(pdf_classes, np.int32)
        if pdf_classes.ndim != 1 or windows.shape != (len(pdf_classes), self.width):
            raise ValueError(f"expected {len(pdf_classes)} windows of {self.width} phones")
        nodes = self.kinds, self.keys, self.value_offsets, self.values
        pdfs = _lookup(*nodes, self.child_offsets, windows, pdf_classes)
        if pdfs.min(initial=0) < 0:
            row = pdfs.argmin()
            raise IvadaptError(
                f"the tree has no pdf for phones {windows[row].tolist()}, pdf-class "
                f"{pdf_classes[row]}; use the tree and the lang directory of one training run"
            )
        return pdfs

    def possible_pdfs(self, phones: Ints, pdf_classes: Ints) -> Iterator[tuple[int, Bools]]:
        """Each leaf's pdf, and which of the (central phone, pdf-class) pairs may reach it."""
        known = {self.center: phones, PDF_CLASS: pdf_classes}
        pending = [(0, np.ones(len(phones), bool))]
        while pending:
            node, reached = pending.pop()
            key, children = int(self.keys[node]), self._children(node)
            if self.kinds[node] == LEAF:
                yield key, reached
            elif key not in known:
                pending += [(child, reached) for child in children]
            else:
                branch = known[key]
                if self.kinds[node] == SPLIT:
                    branch = np.where(np.isin(branch, self._values(node)), 0, 1)
                pending += [(child, reached & (branch == n)) for n, child in enumerate(children)]

    @classmethod
    def read(cls, name: str | Path) -> "ContextTree":
        with open_object(name) as reader:
            reader.expect("ContextDependency")
            width, center = reader.int(), reader.int()
            if not 0 <= center < width <= MAX_WIDTH:
                raise reader.error(f"context width {width} with centre {center} is not possible")
            if reader.peek_token() == "ToLength":  # old trees carry a map that nothing uses
                reader.token()
                _read_node(reader, width, 0)
            reader.expect("ToPdf")
            root = _read_node(reader, width, 0)
            reader.expect("EndContextDependency")
        return cls.from_root(width, center, root)

    def write(self, name: str | Path, binary: bool = True) -> None:
        with create_object(name, binary=binary) as writer:
            writer.token("ContextDependency")
            writer.int(self.width)
            writer.int(self.center)
            writer.token("ToPdf")
            self._write_node(writer, 0)
            writer.token("EndContextDependency")

    def _values(self, node: int) -> Ints:
        return self.values[self.value_offsets[node] : self.value_offsets[node + 1]]

    def _children(self, node: int) -> range:
        return range(self.child_offsets[node], self.child_offsets[node + 1])

    def _write_node(self, writer: ObjectWriter, node: int) -> None:
        kind = self.kinds[node]
        writer.token(_TOKENS[kind])
        if kind != NULL:
            writer.int(int(self.keys[node]))
        if kind in (LEAF, NULL):
            return
        children = self._children(node)
        if kind == SPLIT:
            writer.int_vector(self._values(node))
        else:
            writer.uint(len(children))
        writer.token("{" if kind == SPLIT else "(")
        for child in children:
            self._write_node(writer, child)
        writer.token("}" if kind == SPLIT else ")")
        writer.newline()


def _read_node(reader: ObjectReader, width: int, depth: int) -> Node:
    if depth > MAX_DEPTH:
        raise reader.error(f"the tree is deeper than the limit of {MAX_DEPTH} questions")
    token = reader.token()
    if token not in _TOKENS:
        raise reader.error(f"expected a tree node (CE, SE or TE) but found {token!r}")
    node = Node(_TOKENS.index(token))
    if node.kind == NULL:
        return node
    node.key = reader.int()
    if node.kind == LEAF:
        if node.key < 0:
            raise reader.error(f"the tree has a leaf with pdf {node.key}")
        return node
    if not PDF_CLASS <= node.key < width:
        raise reader.error(f"the tree asks about place {node.key} in a window of {width} phones")
    if node.kind == SPLIT:
        node.values = sorted(reader.int_vector().tolist())
    num_children = 2 if node.kind == SPLIT else reader.uint()
    reader.expect("{" if node.kind == SPLIT else "(")
    for _ in range(num_children):
        node.children.append(_read_node(reader, width, depth + 1))
    reader.expect("}" if node.kind == SPLIT else ")")
    return node


@kernel
def _lookup(
    kinds: Ints,
    keys: Ints,
    value_offsets: Ints,
    values: Ints,
    child_offsets: Ints,
    windows: Ints,
    pdf_classes: Ints,
) -> Ints:
    """node = its child for the answer, from root to leaf, for windows [N, width]: pdfs [N]."""
    pdfs = np.empty_like(pdf_classes)
    for row in range(len(pdfs)):
        node = 0
        while kinds[node] in (SPLIT, TABLE):
            branch = pdf_classes[row] if keys[node] == PDF_CLASS else windows[row, keys[node]]
            if kinds[node] == SPLIT:
                low, high = value_offsets[node], value_offsets[node + 1]
                while low < high:
                    middle = (low + high) // 2
                    if values[middle] < branch:
                        low = middle + 1
                    else:
                        high = middle
                branch = 0 if low < value_offsets[node + 1] and values[low] == branch else 1
            if not 0 <= branch < child_offsets[node + 1] - child_offsets[node]:
                break
            node = child_offsets[node] + branch
        pdfs[row] = keys[node] if kinds[node] == LEAF else -1
    return pdfs
