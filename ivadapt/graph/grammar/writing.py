"""A grammar of any format, with all that it refers to, as one SRGS file."""

import math
from xml.sax.saxutils import escape, quoteattr

from ivadapt.graph.grammar import srgs, tree
from ivadapt.graph.grammar.automaton import Automaton
from ivadapt.graph.grammar.tree import Expansion, Rule

_NAMESPACE = "http://www.w3.org/2001/06/grammar"


def srgs_text(automaton: Automaton) -> str:
    """The grammar's text, which depends on no path or comment.

    Rules are numbered as they are met. Attributes of our own keep what values need.
    """
    rules: list[Rule] = list(automaton.entries)
    numbers = {rule: number for number, rule in enumerate(rules)}

    def xml(item: Expansion) -> str:
        match item:
            case str():
                return escape(item)
            case tree.Tag(text, kind):
                return f'<tag {srgs.KIND_ATTRIBUTE}="{kind}">{escape(text)}</tag>'
            case tree.Spoken(_, ()):
                return xml(tree.VOID)
            case tree.Spoken(written, forms):
                choices = "".join(f"<item>{escape(' '.join(form))}</item>" for form in forms)
                return f"<one-of {srgs.WRITTEN_ATTRIBUTE}={quoteattr(written)}>{choices}</one-of>"
            case tree.Builtin(uri, keys_only=keys_only):
                return f'<ruleref uri={quoteattr(uri)} ivadapt:keys-only="{keys_only}"/>'
            case tree.Garbage():
                return '<ruleref special="GARBAGE"/>'
            case tree.Series(items):
                return " ".join(map(xml, items)) or '<ruleref special="NULL"/>'
            case tree.OneOf((), ()):
                return '<ruleref special="VOID"/>'
            case tree.OneOf(items, costs):
                least = min(costs)
                lines = (
                    f'<item weight="{math.exp(least - cost):.9g}">{xml(part)}</item>\n'
                    for part, cost in zip(items, costs, strict=True)
                )
                return f"<one-of>\n{''.join(lines)}</one-of>"
            case tree.Repeat(part, least, most, probability):
                counts = f'repeat="{least}-{most or ""}" repeat-prob="{probability}"'
                return f"<item {counts}>{xml(part)}</item>"
        if numbers.setdefault(rule := automaton.targets[item], len(rules)) == len(rules):
            rules.append(rule)
        return f'<ruleref uri="#r{numbers[rule]}"/>'

    tag_format = ' tag-format="semantics/1.0"' * automaton.header.declares_tags
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        f'<grammar version="1.0" xmlns="{_NAMESPACE}"{tag_format}',
        f'  xmlns:ivadapt="urn:ivadapt" {srgs.VERSION_ATTRIBUTE}="{srgs.VERSION}">',
        *map(xml, automaton.header.scripts),
    ]
    for number, rule in enumerate(rules):  # it grows as references are met
        scope = "public" if number < len(automaton.entries) else "private"
        name = f"{srgs.NAME_ATTRIBUTE}={quoteattr(rule.name)}"
        lines.append(f'<rule id="r{number}" scope="{scope}" {name}>{xml(rule.body)}</rule>')
    return "\n".join([*lines, "</grammar>\n"])
