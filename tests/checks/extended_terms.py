"""Random terms with matches, events and probabilistic choices, against their rewritings and their near misses."""

import random
import warnings
from dataclasses import replace

import markovpi_eg
from generators.random_terms import DEFINITIONS, Node, is_sum, places, random_term, rewrite, text, with_new_forms
from markovpi_eg import LimitError
from markovpi_eg.engines.window import Window
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.statespace.options import Options
from support import definitions_of

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    MODEL = markovpi_eg.parse(DEFINITIONS)


@guarded()
def _by_the_baseline(texts):
    definitions = definitions_of(DEFINITIONS)
    return Options("canonical").chosen_engine(Window(definitions)).states([*map(definitions.process, texts)])


def check(seed):
    rng = random.Random(seed)
    term = with_new_forms(rng, random_term(rng))
    place = rng.choice([place for place in places(term) if place.term.uses])
    near = place.put(replace(place.term, uses=tuple(rng.choices(place.term.uses, k=len(place.term.uses)))))
    one, same, other = texts = [text(node) for node in (term, rewrite(rng, term, 8, True), rewrite(rng, near, 3, True))]
    classes = _by_the_baseline(texts)
    assert classes[0] == classes[1], texts
    assert MODEL.congruent(one, other) == (classes[0] == classes[2]), texts
    try:
        if seed % 4 == 3 and "{" not in one:
            place = rng.choice([place for place in places(term) if is_sum(place.term)])
            names = tuple(rng.sample("abxyzg", 2))
            cases = Node("sum", tuple([Node(sign, (place.term,), names) for sign in ("=", "!=")]))
            assert MODEL.compare(one, text(place.put(cases)), by="strong", max_states=60), texts
        elif seed % 4 == 0:
            assert MODEL.compare(one, same, explain=True).proof, texts
        elif seed % 4 == 1:
            assert MODEL.congruent(one, same, reduce=True), texts
        else:
            assert MODEL.congruent(MODEL.simplify(one), same), texts
    except LimitError as error:
        assert "checker" not in str(error), texts
        return "limit", 0
    return "congruent" if classes[0] == classes[2] else "apart", 0
