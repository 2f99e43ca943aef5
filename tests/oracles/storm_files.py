"""Storm's answers about a PRISM or a JANI file."""

import tempfile
from pathlib import Path


def ask_about_prism(text, queries):
    """The number of states, and the answer to each query."""
    stormpy = _quiet_storm()
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.prism")).write_text(text)
        program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    return _answers(stormpy, program, {query: stormpy.parse_property(query, program) for query in queries})


def ask_about_jani(text):
    stormpy = _quiet_storm()
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.jani")).write_text(text, encoding="utf-8")
        model, properties = stormpy.parse_jani_model(str(path))
    return _answers(stormpy, model, {one.get_name(): one for one in properties})


def _quiet_storm():
    import stormpy

    stormpy.developer.set_log_level(stormpy.developer.LogLevel.OFF)
    return stormpy


def _answers(stormpy, description, properties):
    model = stormpy.build_model(description, list(properties.values()))
    (start,) = model.initial_states
    return model.nr_states, {
        name: stormpy.model_checking(model, one).get_value(start) for name, one in properties.items()
    }
