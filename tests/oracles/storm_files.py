"""Storm's answers about a PRISM or a JANI file."""

import tempfile
from pathlib import Path


def ask_about_prism(text, queries, exact=False):
    """The number of states, and the answer to each query. An exact one is a text."""
    stormpy = _quiet_storm()
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.prism")).write_text(text)
        program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    return _answers(stormpy, program, {query: stormpy.parse_property(query, program) for query in queries}, exact)


def ask_about_jani(text):
    stormpy = _quiet_storm()
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.jani")).write_text(text, encoding="utf-8")
        model, properties = stormpy.parse_jani_model(str(path))
    return _answers(stormpy, model, {one.get_name(): one for one in properties})


def _quiet_storm():
    import stormpy
    import stormpy.environments

    stormpy.developer.set_log_level(stormpy.developer.LogLevel.OFF)
    return stormpy


def _answers(stormpy, description, properties, exact=False):
    model = stormpy.build_model[stormpy.Rational if exact else float](description, list(properties.values()))
    (start,) = model.initial_states
    environment = stormpy.environments.default(model)
    if exact:  # Its default solver takes minutes for a long run.
        solver = environment.solver()
        solver.set_linear_equation_solver_type(type(solver.get_linear_equation_solver_type()).ELIMINATION)
    values = {
        name: stormpy.model_checking(model, one, environment=environment).get_value(start)
        for name, one in properties.items()
    }
    return model.nr_states, {name: str(value) for name, value in values.items()} if exact else values
