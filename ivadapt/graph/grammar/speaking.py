"""A grammar as it is said: with numerals, marks and built-in grammars put into words."""

from collections.abc import Callable
from dataclasses import replace

from ivadapt.graph.grammar import tree
from ivadapt.graph.grammar.automaton import Automaton, expand
from ivadapt.graph.grammar.builtin import builtin_sentences
from ivadapt.graph.grammar.language import DIGITS, ENGLISH, Language, cldr_code, language_of
from ivadapt.graph.grammar.scripts import check_scripts
from ivadapt.graph.grammar.tree import Expansion, Rule
from ivadapt.graph.grammar.wording import Vocabulary, Wording, needs_wording


def spoken_grammar(
    automaton: Automaton, language: Language, vocabulary: Vocabulary | None = None
) -> Automaton:
    """The grammar in the words of a model's `vocabulary`, or in any spelling if there is none.

    Its scripts are checked too, so that a faulty one is found before any call.
    """
    check_scripts([*automaton.header.scripts, *automaton.tags])
    is_small = any(word.islower() for word in automaton.origins if not word.startswith("<"))
    wording = Wording(_completed(language, automaton, vocabulary), vocabulary, is_small)
    tokens = {word: found for word in automaton.origins if (found := wording.spoken(word))}
    if not tokens and not automaton.builtins:
        return automaton
    builtins = {item: builtin_sentences(item, wording) for item in automaton.builtins}

    def is_silent(item: Expansion) -> bool:
        return isinstance(item, tree.Tag) or (
            isinstance(item, str) and item in tokens and not tokens[item].forms[0]
        )

    def whole(item: Expansion) -> Expansion:
        """An alternative that is only marks stays as it is, and so is refused by name."""
        parts = item.items if isinstance(item, tree.Series) else (item,)
        return item if all(map(is_silent, parts)) else in_words(item)

    def in_words(item: Expansion) -> Expansion:
        match item:
            case str():
                return tokens.get(item, item)
            case tree.Builtin():
                return builtins.get(item, item)
            case tree.Series(items):
                return tree.Series(tuple(map(in_words, items)))
            case tree.OneOf(items, costs):
                return tree.OneOf(tuple(map(whole, items)), costs)
            case tree.Repeat():
                return replace(item, item=in_words(item.item))
        return item

    spoken = rewritten(
        automaton, lambda rule: (whole if rule in automaton.entries else in_words)(rule.body)
    )
    for token, found in tokens.items():
        for word in {word for form in found.forms for word in form} - automaton.origins.keys():
            spoken.origins[word] = automaton.origins[token]
    return spoken


def rewritten(automaton: Automaton, body_of: Callable[[Rule], Expansion]) -> Automaton:
    """The automaton of the same rules, each with a new body."""
    rules = dict.fromkeys([*automaton.entries, *automaton.targets.values()])
    new = {rule: replace(rule, body=body_of(rule)) for rule in rules}
    targets = {reference: new[rule] for reference, rule in automaton.targets.items()}
    entries = [new[rule] for rule in automaton.entries]
    return expand(entries, targets, automaton.source, automaton.max_items, automaton.header)


def _completed(language: Language, automaton: Automaton, vocabulary: Vocabulary | None) -> Language:
    """With no code given, the language is the vocabulary's, or else what the grammar declares."""
    if language.code:
        return language
    declared = automaton.header.language
    if vocabulary is None:
        fallback = None if declared or language.table else ENGLISH
        return replace(language, code=cldr_code(declared) or fallback)
    words, is_list = automaton.origins, automaton.header.form == "list"
    may_count = not is_list and len(words) >= len(DIGITS) - 1
    thorough = may_count or bool(automaton.builtins) or any(map(needs_wording, words))
    return replace(language, code=language_of(vocabulary.knows, thorough) or cldr_code(declared))
