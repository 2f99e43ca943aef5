"""An SBML text as libsbml reads and validates it, and the places of its elements."""

from __future__ import annotations

import re
from typing import Any
from xml.parsers import expat

from markovpi_eg.errors import InputError
from markovpi_eg.language import limits
from markovpi_eg.language.source import Position, Source

try:
    import libsbml as libsbml
except ModuleNotFoundError as error:
    raise InputError('SBML needs libsbml. Run `pip install ".[sbml]"` in a checkout of mpeg.') from error

_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")
_NO_MEANING = ("UNITS_CONSISTENCY", "MODELING_PRACTICE", "SBO_CONSISTENCY", "OVERDETERMINED_MODEL")  # for a chain
_CORE = "l3v2extendedmath"  # which libsbml takes for a package


class Document:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._lines = [0, *[found.end() for found in re.finditer("\n", source.text)]]
        # The text is decoded already, whatever it says of itself. Its lines must keep their numbers.
        body = _DECLARATION.sub(lambda found: re.sub(".", " ", found[0]), source.text)
        self._check_xml(body)
        self._document = document = libsbml.readSBMLFromString(f"<?xml version='1.0' encoding='UTF-8'?>{body}")
        self._refuse_extensions()
        self._refuse_errors()
        for category in _NO_MEANING:
            document.setConsistencyChecks(getattr(libsbml, f"LIBSBML_CAT_{category}"), False)
        document.checkConsistency()
        self._refuse_errors()
        self.model: Any = document.getModel()
        if self.model is None:
            raise self.place(document).error("the file holds no model")

    def place(self, element: Any) -> Position:
        return self._position(element.getLine(), element.getColumn())

    def _position(self, line: int, column: int) -> Position:
        start = self._lines[min(max(line, 1), len(self._lines)) - 1]
        return Position(self._source, min(start + column, len(self._source.text)))

    def _check_xml(self, text: str) -> None:
        """libsbml crashes on deep elements, and on the long sums that it makes deep."""
        parser, depths = expat.ParserCreate(), [0]

        def here() -> Position:
            return self._position(parser.CurrentLineNumber, parser.CurrentColumnNumber)

        def enter(name: str, attributes: object) -> None:
            tag = name.rpartition(":")[2]
            if len(depths) == 1 and tag != "sbml":
                raise here().error(f"this is no SBML: it starts with `<{name}>`", "--from names another format.")
            depths[-1] += tag in ("apply", "ci", "cn")
            depths.append(depths[-1] + 1)
            if depths[-1] > limits.XML_NESTING:
                raise here().error(f"elements and operands nest past the limit of {limits.XML_NESTING:,}")

        def refuse_entity(name: str, *_: object) -> None:
            raise here().error(f"the entity `{name}` is not supported")

        parser.StartElementHandler, parser.EntityDeclHandler = enter, refuse_entity
        parser.EndElementHandler = lambda name: depths.pop()
        try:
            parser.Parse(text, True)
        except expat.ExpatError as error:
            cause = f"this is no well-formed XML: {expat.ErrorString(error.code)}"
            raise self._position(error.lineno, error.offset).error(cause) from None

    def _refuse_extensions(self) -> None:
        document, at = self._document, self.place(self._document)
        if document.getLevel() == 1:
            raise at.error("SBML level 1 is not supported", "libsbml or COPASI can save the model as level 3.")
        for name in [document.getPlugin(number).getPackageName() for number in range(document.getNumPlugins())]:
            if name != _CORE and document.getLevel() > 2 and document.getPackageRequired(name):
                fix = "libsbml can flatten the model." if name == "comp" else "mpeg reads SBML's core."
                raise at.error(f"the package `{name}` is not supported", fix)

    def _refuse_errors(self) -> None:
        for error in [self._document.getError(number) for number in range(self._document.getNumErrors())]:
            if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR:
                details = error.getMessage().strip().rpartition("\n")[2].strip()
                details = "" if details.startswith("Reference:") else details
                raise self.place(error).error(f"invalid SBML: {error.getShortMessage()}", details)
