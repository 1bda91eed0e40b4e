"""A grammar's rules written out as one finite-state automaton, with its tags on the arcs.

Every use of a rule gets its own states. A rule may use itself first or last: that use becomes an
arc from the rule's end, or back to its start.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ivadapt.errors import IvadaptError
from ivadapt.graph.grammar import tree
from ivadapt.graph.grammar.tree import Builtin, Expansion, Header, Reference, Rule, Tag

START, END = 0, 1
GARBAGE_WORD = "<garbage>"
_COUNTED_DEPTH = 200


class RuleStart(NamedTuple):
    """A rule begins. If it will end at its caller's end, `then` is what lies between the two.

    With `wraps_last`, the use of a rule that has just ended is its first part.
    """

    rule: str
    then: tuple["Event", ...] = ()
    wraps_last: bool = False


class Written(NamedTuple):
    """The last `num_words` words are how `text` is said."""

    text: str
    num_words: int


# None marks the end of a rule.
Event = Tag | RuleStart | Written | None


class SilentArc(NamedTuple):
    cost: float
    target: int
    events: tuple[Event, ...] = ()


class WordArc(NamedTuple):
    word: str
    cost: float
    target: int


@dataclass(eq=False)
class Automaton:
    """Each state's arcs, from START to END. `origins` says where each word first stands.

    `tags` are the distinct ones. `builtins` have no arcs until the grammar is put into words.
    A grammar that is all in one file has that file's `digest`.
    """

    source: str
    entries: Sequence[Rule]
    targets: Mapping[Reference, Rule]
    max_items: int
    header: Header
    silent: Mapping[int, Sequence[SilentArc]]
    spoken: Mapping[int, Sequence[WordArc]]
    origins: dict[str, str] = field(default_factory=dict)
    tags: dict[Tag, None] = field(default_factory=dict)
    builtins: set[Builtin] = field(default_factory=set)
    digest: str | None = None

    def closure(
        self, costs: Mapping[int, float]
    ) -> Iterator[tuple[int, float, int, SilentArc | None]]:
        """Each state that silent arcs reach from `costs`, the cheapest first.

        With it come its cost, and the state and arc before it.
        """
        queue: list[tuple[float, int, int, int, SilentArc | None]]
        queue = [(cost, n, state, state, None) for n, (state, cost) in enumerate(costs.items())]
        heapq.heapify(queue)
        seen, pushed = set(), len(queue)
        while queue:
            cost, _, state, before, arc = heapq.heappop(queue)
            if state not in seen:
                seen.add(state)
                yield state, cost, before, arc
                for onward in self.silent.get(state, ()):
                    pushed += 1
                    heapq.heappush(
                        queue, (cost + onward.cost, pushed, onward.target, state, onward)
                    )


@dataclass(eq=False)
class _Use:
    """One use of a rule. It loops `left` if it uses itself first, and `right` if last."""

    rule: Rule
    start: int
    end: int
    events_after: int
    left: bool = False
    right: bool = False


class _Context(NamedTuple):
    """Where an item stands: in `uses`, outermost first.

    No word precedes it in those from the index `first`, and none follows in those from `last`,
    but only the events `after`.
    """

    uses: tuple[_Use, ...]
    first: int
    last: int
    after: tuple[Event, ...]

    def not_first(self) -> "_Context":
        return _Context(self.uses, len(self.uses), self.last, self.after)

    def not_last(self) -> "_Context":
        return _Context(self.uses, self.first, len(self.uses), ())


# An item, the states that it joins, the cost of taking it, and its context.
_Task = tuple[Expansion, int, int, float, _Context]


def expand(
    entries: Sequence[Rule],
    targets: Mapping[Reference, Rule],
    source: str,
    max_items: int,
    header: Header | None = None,
) -> Automaton:
    """The sentences of any of `entries`. `targets` holds the rule of every reference."""
    sizes: dict[Rule, int] = {}
    for rule in entries:
        if _least_size(rule.body, targets, sizes, _COUNTED_DEPTH) > max_items:
            raise tree.too_large(rule.where, max_items)
    builder = _AutomatonBuilder(targets)
    outside = _Context((), 0, 0, ())
    cost = math.log(len(entries))
    tasks = [builder.use(rule, START, END, cost, outside) for rule in entries][::-1]
    builder.size = len(tasks)
    while tasks:
        more = builder.build(*(task := tasks.pop()))
        builder.size += len(more)
        if builder.size > max_items:
            raise tree.too_large(task[-1].uses[0].rule.where, max_items)
        tasks += reversed(more)
    builder.check_loops()
    return Automaton(
        source, entries, targets, max_items, header or Header(), dict(builder.silent),
        dict(builder.spoken), builder.origins, builder.tags, builder.builtins,
    )  # fmt: skip


def _least_size(
    item: Expansion, targets: Mapping[Reference, Rule], sizes: dict[Rule, int], depth: int
) -> int:
    """A lower bound on the items written out, so that a huge grammar is refused without that."""
    if isinstance(item, str) or not depth:
        return 1
    match item:
        case tree.Series(items) | tree.OneOf(items):
            return 1 + sum(_least_size(part, targets, sizes, depth - 1) for part in items)
        case tree.Repeat(part, least, most):
            return 1 + (most or least or 1) * _least_size(part, targets, sizes, depth - 1)
        case Reference():
            if (rule := targets[item]) not in sizes:
                sizes[rule] = 0
                sizes[rule] = _least_size(rule.body, targets, sizes, depth - 1)
            return sizes[rule]
    return 1


class _AutomatonBuilder:
    def __init__(self, targets: Mapping[Reference, Rule]) -> None:
        self.targets = targets
        self.silent: dict[int, list[SilentArc]] = defaultdict(list)
        self.spoken: dict[int, list[WordArc]] = defaultdict(list)
        self.origins: dict[str, str] = {}
        self.tags: dict[Tag, None] = {}
        self.builtins: set[Builtin] = set()
        self.num_states, self.size = 2, 0
        self.loops: list[tuple[int, Reference, _Context]] = []

    def state(self) -> int:
        self.num_states += 1
        return self.num_states - 1

    def link(self, source: int, target: int, cost: float, *events: Event) -> None:
        self.silent[source].append(SilentArc(cost, target, events))

    def build(
        self, item: Expansion, source: int, target: int, cost: float, context: _Context
    ) -> list[_Task]:
        """Join two states by an item, adding no arc into `source` or out of `target`."""
        match item:
            case str():
                self.word(item, source, target, cost, context.uses[-1].rule)
            case tree.Spoken():
                self.forms(item, source, target, cost, context.uses[-1].rule)
            case Builtin():
                self.builtins.add(item)
            case Tag():
                self.tags[item] = None
                self.link(source, target, cost, item)
            case tree.Garbage():
                self.link(source, loop := self.state(), cost)
                self.spoken[loop].append(WordArc(GARBAGE_WORD, 0.0, loop))
                self.link(loop, target, 0.0)
            case tree.Series(()):
                self.link(source, target, cost)
            case tree.Series(items):
                return self.series(items, source, target, cost, context)
            case tree.OneOf(items, costs):
                pairs = zip(items, costs, strict=True)
                return [(part, source, target, cost + more, context) for part, more in pairs]
            case tree.Repeat():
                return self.repeat(item, source, target, cost, context)
            case Reference():
                return self.reference(item, source, target, cost, context)
        return []

    def word(self, word: str, source: int, target: int, cost: float, rule: Rule) -> None:
        self.spoken[source].append(WordArc(word, cost, target))
        if word not in self.origins:
            self.origins[word] = rule.origins.get(word, rule.where)

    def forms(self, item: tree.Spoken, source: int, target: int, cost: float, rule: Rule) -> None:
        for form in item.forms:
            is_plain = form and (not item.written or form == (item.written,))
            state, first_cost = source, cost
            for number, word in enumerate(form, 1):
                following = target if is_plain and number == len(form) else self.state()
                self.word(word, state, following, first_cost, rule)
                state, first_cost = following, 0.0
            if not is_plain:
                self.link(state, target, first_cost, Written(item.written, len(form)))
            self.size += max(len(form) - 1, 0)

    def series(
        self, items: Sequence[Expansion], source: int, target: int, cost: float, context: _Context
    ) -> list[_Task]:
        last = len(items) - 1
        while last and isinstance(items[last], Tag):
            last -= 1
        tags = [item for item in items[last + 1 :] if isinstance(item, Tag)]
        ending, inside = context._replace(after=(*tags, *context.after)), context.not_last()
        tasks = []
        for number, item in enumerate(items):
            following = target if number == len(items) - 1 else self.state()
            tasks.append((item, source, following, cost, ending if number == last else inside))
            source, cost = following, 0.0
            if number == 0:
                ending, inside = ending.not_first(), inside.not_first()
        return tasks

    def repeat(
        self, item: tree.Repeat, source: int, target: int, cost: float, context: _Context
    ) -> list[_Task]:
        again, stop = -math.log(item.probability), -math.log1p(-item.probability)
        context = context if item.most == 1 else context.not_first().not_last()
        tasks = []
        for number in range(item.most or max(item.least, 1)):
            before, after = self.state(), self.state()
            self.link(source, before, cost + again * (number >= item.least))
            if number >= item.least:
                self.link(source, target, cost + stop)
            tasks.append((item.item, before, after, 0.0, context))
            source, cost = after, 0.0
        if item.most is None:
            self.link(source, before, again)
        self.link(source, target, stop if item.most is None else 0.0)
        return tasks

    def use(self, rule: Rule, source: int, target: int, cost: float, context: _Context) -> _Task:
        tree.check_nesting(len(context.uses), rule.where)
        use, ending = _Use(rule, self.state(), self.state(), len(context.after)), self.state()
        self.link(source, use.start, cost, RuleStart(rule.name))
        self.link(ending, use.end, 0.0, None)
        self.link(use.end, target, 0.0)
        inner = context._replace(uses=(*context.uses, use), after=(None, *context.after))
        return rule.body, use.start, ending, 0.0, inner

    def reference(
        self, reference: Reference, source: int, target: int, cost: float, context: _Context
    ) -> list[_Task]:
        rule, uses = self.targets[reference], context.uses
        depth = next((n for n, use in enumerate(uses) if use.rule is rule), None)
        if depth is None:
            return [self.use(rule, source, target, cost, context)]
        use = uses[depth]
        if depth >= context.last:
            between = context.after[: len(context.after) - use.events_after]
            self.link(source, use.start, cost, RuleStart(rule.name, between))
        if depth >= context.first:
            starts = (RuleStart(u.rule.name, wraps_last=u is uses[-1]) for u in uses[depth:])
            self.link(use.end, target, cost, *starts)
        self.loops.append((depth, reference, context))
        return []

    def check_loops(self) -> None:
        """No use is truly last inside a rule that loops left, or first in one that loops right."""
        for depth, reference, context in sorted(self.loops, key=lambda loop: -loop[0]):
            use, *inner = context.uses[depth:]
            first = depth >= context.first and not any(other.right for other in inner)
            last = depth >= context.last and not any(other.left for other in inner)
            if not first and not last:
                raise IvadaptError(
                    f"{reference.where}: uses the rule {use.rule.name} in the middle of itself, "
                    "and such recursion is not finite-state; put that use first or last, or "
                    "write a repeat"
                )
            use.left |= not last
            use.right |= not first
