"""Tokens to the lowered form, by lark's LALR parser."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, assert_never

from lark import Token, Tree

from markovpi_eg.language import limits, lowered, syntax
from markovpi_eg.language.arithmetic import read_number
from markovpi_eg.language.functions import Functions
from markovpi_eg.language.lalr import parsed
from markovpi_eg.language.lowered import FAMILY, Step
from markovpi_eg.language.slips import MATCH_FIX, explain, misplaced_number
from markovpi_eg.language.source import Position, Source
from markovpi_eg.language.terms import Action, Labelled
from markovpi_eg.language.tokens import tokenize

_ASSIGNED = ("param", "channel", "measure", "query", "observe")


def parse_model(source: Source, libraries: Sequence[Source] = ()) -> lowered.Statements:
    """`libraries` are all the files that it imports."""
    written = [found for library in libraries for found in _parse(library, "model") if _is_exported(found)]
    written += _parse(source, "model")
    end = Position(source, len(source.text.rstrip()))
    return tables_of(functions_of(tables_of(written, end)).written_out(written), end)


def functions_of(statements: lowered.Statements) -> Functions:
    numbers = {*statements.parameters, *statements.measures}
    return Functions(statements.functions, numbers, statements.definitions, statements.phasing)


def parse_process(source: Source, functions: Functions) -> lowered.Process:
    process: lowered.Process = functions.written_out(_parse(source, "process"))
    return process


def parse_expression(source: Source, functions: Functions | None = None) -> syntax.Expression:
    expression: syntax.Expression = (functions or Functions()).written_out(_parse(source, "expression"))
    return expression


def parse_query(text: str, functions: Functions) -> syntax.Expression:
    source = Source.of_text("<property>", text.rstrip().removesuffix(";"))
    expression: syntax.Expression = functions.written_out(_parse(source, "query"), is_query=True)
    return expression


def _is_exported(statement: lowered.Statement) -> bool:
    is_query = isinstance(statement, syntax.Assignment) and statement.keyword == "query"
    return not (is_query or isinstance(statement, lowered.Init))


def tables_of(written: list[lowered.Statement], end: Position) -> lowered.Statements:
    assignments = {keyword: dict[str, syntax.Assignment]() for keyword in _ASSIGNED}
    functions: dict[str, syntax.Function] = {}
    definitions: dict[str, lowered.Definition] = {}
    init: lowered.Init | None = None
    for statement in written:
        match statement:
            case lowered.Init(at) if init:
                raise at.error(f"a second `init`; the first is on line {init.at.line}", "Join the two with `|`.")
            case lowered.Init():
                init = statement
            case lowered.Definition(name):
                _refuse_second(name, definitions.get(name.text))
                definitions[name.text] = statement
            case syntax.Function(name):
                _refuse_second(name, functions.get(name.text))
                functions[name.text] = statement
            case syntax.Assignment(keyword, name):
                for rival in ("param", "measure") if keyword in ("param", "measure") else (keyword,):
                    _refuse_second(name, assignments[rival].get(name.text))
                assignments[keyword][name.text] = statement
            case _:
                assert_never(statement)
    parameters, channels, measures, queries, observed = assignments.values()
    condition = observed["observe"].value if observed else None
    return lowered.Statements(parameters, channels, measures, queries, functions, definitions, init, end, condition)


def _refuse_second(name: syntax.Word, first: syntax.Assignment | syntax.Function | lowered.Definition | None) -> None:
    if first:
        cause = f"`{name.text}` is already defined {first.name.at.seen_from(name.at)}"
        raise name.at.error(cause, "Rename or remove one.")


def _parse(source: Source, start: str) -> Any:
    tokens = tokenize(source, start)
    tree = parsed(__package__, "expression" if start == "query" else start, tokens, partial(explain, source, tokens))
    return _Builder(source).build(tree)


class _Builder:
    """Turns lark's tree into ours, one case for each rule or alias of the grammar."""

    def __init__(self, source: Source) -> None:
        self._source = source

    def build(self, tree: Any) -> Any:
        if isinstance(tree, Token):
            return syntax.Word(Position(self._source, tree.start_pos or 0), str(tree))
        if not isinstance(tree, Tree):
            return None
        children = [self.build(child) for child in tree.children]
        rule = str(tree.data)
        if rule == "model":
            return [statement for statement in children if statement]
        if rule == "items":
            return children
        if rule == "import":  # `imports` has read the file already.
            return None
        if rule == "nil":
            if children[0].text != "0":
                raise misplaced_number(children[0].at, children[0].text)
            return None
        found = self._statement(rule, children) or self._process(rule, children) or self._query(rule, children)
        return found or self._expression(rule, children)

    def _statement(self, rule: str, children: list[Any]) -> lowered.Statement | None:
        match rule, children:
            case "parameter" | "channel_rate" | "measure" | "query", [keyword, name, value]:
                return syntax.Assignment(keyword.text, name, value or syntax.NoValue(name.at, 0))
            case "function", [_, name, parameters, body]:
                return syntax.Function(name, parameters, body)
            case "observe", [keyword, condition]:
                return syntax.Assignment("observe", keyword, condition)
            case "init", [keyword, process]:
                return lowered.Init(keyword.at, process)
            case "definition", [distinct, name, indices, parameters, body]:
                binders, indices = tuple(map(syntax.Binder, parameters or [])), indices or []
                if distinct:
                    name = name._replace(text=Labelled.of(name.text, [i.text for i in indices], [()] * len(indices)))
                return lowered.Definition(name, indices, binders, body, is_distinct=bool(distinct))
        return None

    def _process(self, rule: str, children: list[Any]) -> object:
        match rule, children:
            case "process" | "choice", [_, operator, *_]:
                return lowered.Composition(operator.at, rule == "choice", tuple(children[::2]))
            case "send", [keyword, channel, _, message, _, weight, then]:
                action, at = (Action.BROADCAST, keyword.at) if keyword else (Action.OUTPUT, channel.at)
                return Step(action, at, then, (channel, *message), rate=weight)
            case "receive", [inputs, weight, then]:
                return _input(inputs, weight, then)
            case "weight", [*_, weight]:
                return weight
            case "tau" | "event", [keyword, *name, then]:
                return Step(Action.TAU, keyword.at, then, event=name[0] if name else None)
            case "toss", [brace, branches]:
                weighted = lowered.Composition(brace.at, True, tuple(branches))
                return Step(Action.TAU, brace.at, lowered.Coin(brace.at, weighted))
            case "branch", [weight, then]:
                return Step(Action.BRANCH, weight.at, then, rate=weight)
            case "branch_range", [keyword, over, branch]:
                return lowered.Iteration(keyword.at, True, over, branch)
            case "match", [bracket, left, sign, right, then]:
                if sign.text not in ("=", "!="):
                    raise sign.at.error(f"names cannot be compared by `{sign.text}`", MATCH_FIX)
                return Step(Action.MATCH if sign.text == "=" else Action.MISMATCH, bracket.at, then, (left, right))
            case "delay", [bracket, rate, then]:
                return Step(Action.DELAY, bracket.at, then, rate=rate)
            case "general_delay", [sign, name, arguments]:
                return syntax.GeneralDelay(sign.at, name.text, arguments or [])
            case "replicate", [sign, prefix]:
                return lowered.Replication(sign.at, prefix)
            case "new", [keyword, binders, body]:
                return lowered.Restriction(keyword.at, tuple(binders), body)
            case "guard", [_, condition, then, otherwise]:
                return lowered.Condition(condition, then, otherwise)
            case "repeat", [keyword, over, body]:
                return lowered.Iteration(keyword.at, keyword.text == "sum", over, body)
            case "copies_of", [body, caret, number]:
                return lowered.Population(caret.at, number, body)
            case "call", [name, indices, arguments]:
                return lowered.Invocation(name.at, name.text, tuple(indices or ()), tuple(arguments or ()))
            case "by_name", [name, value]:
                return syntax.GivenByName(name.at, name.text, value)
            case "binder" | "rated_binder" | "stochastic_binder", [name, *rate]:
                return syntax.Binder(name, rate[0] if rate else None, is_stochastic=rule == "stochastic_binder")
            case "family_binder", [name, first, last, rate]:
                return syntax.Binder(name, rate, syntax.Range(name._replace(text=name.text + FAMILY), first, last))
            case "channel", [name, indices]:
                return syntax.Channel(name.at, name.text, indices or [])
            case "typed_index", [kind, name]:
                if kind.text != "real":
                    fix = "Separate indices by commas. Each is an integer, unless it is written `real r`."
                    raise kind.at.error(f"`{kind.text}` cannot stand before an index", fix)
                return syntax.RealIndex(*name)
            case "range", [variable, first, last]:
                return syntax.Range(variable, first, last)
        return None

    def _query(self, rule: str, children: list[Any]) -> object:
        match rule, children:
            case "operator", [name, _, measure, optimum, [sign, *threshold], path, old_filter, bracket]:
                letter, own = ("S", name.text[3:]) if name.text.startswith("LRA") else (name.text[0], name.text[1:])
                if own and optimum:
                    raise optimum.at.error(f"`{name.text}` takes no further `{optimum.text}`")
                optimum, number = optimum.text if optimum else own, threshold[0] if threshold else None
                measure, reward = (None, measure[0]) if isinstance(measure, list) else (measure, None)
                operator = syntax.WrittenOperator(
                    name.at, letter, measure, optimum, sign, number, path, bracket.at.offset + 1, reward
                )
                return with_old_filter(operator, *old_filter) if old_filter else operator
            case "filter", [keyword, kind, value, states]:
                return syntax.WrittenFilter(keyword.at, kind.text, value, states or syntax.Truth(keyword.at, 1))
            case "quantile", [keyword, level, path]:
                return syntax.quantile(keyword.at, level, path)
            case "after", [keyword, event, query]:
                return syntax.WrittenFilter(keyword.at, "after", query, syntax.Throughput(event.at, event))
            case "path", [left, letter, span, right]:
                return _path(letter, span, [left, right])
            case "unary_path" | "reward_path", [letter, span, *operands]:
                return _path(letter, span, operands)
            case "state_path", [operand]:
                return syntax.Path(operand.at, "", [operand])
            case "ternary", [condition, sign, then, otherwise]:
                return syntax.Conditional(sign.at, condition, then, otherwise)
            case "iff", [left, sign, right]:
                sides = [syntax.Operation(sign.at, "not", [side]) for side in (left, right)]
                return syntax.Operation(sign.at, "==", [*sides])
            case "implies", [premise, sign, conclusion]:
                return syntax.Operation(sign.at, "or", [syntax.Operation(sign.at, "not", [premise]), conclusion])
        return None

    def _expression(self, rule: str, children: list[Any]) -> syntax.Expression | syntax.Application:
        match rule, children:
            case "application", [name, arguments]:
                return syntax.Application(name.at, name.text, arguments or [])
            case "number", [number]:
                return syntax.Number(number.at, read_number(number.text, number.at))
            case "variable", [syntax.Word() as name]:
                return name
            case "label", [name]:
                return syntax.Label(*name)
            case "binary", [left, operator, right]:
                return syntax.Operation(operator.at, operator.text, [left, right])
            case "unary", [operator, operand]:
                operands = [operand] if operator.text == "not" else [syntax.Number(operator.at, 0), operand]
                return syntax.Operation(operator.at, operator.text, operands)
            case "count_constant", [_, name, patterns]:
                indices = patterns and [None if isinstance(p, syntax.Word) and p.text == "_" else p for p in patterns]
                return syntax.CountConstant(name.at, name.text, indices)
            case "count_offers", [_, channel, sign]:
                return syntax.CountOffers(channel.at, channel, sign.text == "!")
            case "conditional", [keyword, condition, then, otherwise]:
                return syntax.Conditional(keyword.at, condition, then, otherwise)
            case "series", [keyword, over, body]:
                return syntax.Series(keyword.at, over, body)
            case "over_instances", [_, name, variables, body]:
                return syntax.OverInstances(name.at, name.text, variables or [], body)
            case "over_fragments", [keyword, body]:
                return syntax.OverFragments(keyword.at, keyword.text, body)
            case "throughput", [keyword, event]:
                return syntax.Throughput(keyword.at, event)
        raise AssertionError(f"no case for the grammar's rule {rule}")


def _input(inputs: list[Any], weight: syntax.Expression | None, then: lowered.Process) -> Step:
    """Each input comes as its channel and the names that it binds."""
    channels = tuple([channel for channel, _ in inputs])
    binds = tuple([syntax.Binder(name) for _, names in inputs for name in names])
    if len(inputs) > limits.INPUTS:
        raise channels[0].at.error(f"this joint input is past the limit of {limits.INPUTS} inputs")
    if len(inputs) == 1 and not weight:
        return Step(Action.INPUT, channels[0].at, then, channels, binds)
    arities = tuple([len(names) for _, names in inputs])
    return Step(Action.JOINT, channels[0].at, then, channels, binds, weight, arities=arities)


def with_old_filter(operator: syntax.WrittenOperator, states: Any, *extremes: syntax.Word) -> syntax.WrittenFilter:
    """`P=? [ F b {states}{max} ]`"""
    for word in extremes:
        if word.text not in ("min", "max"):
            raise word.at.error("`{min}` or `{max}` should stand here")
    kinds = {word.text for word in extremes}
    kind = "forall" if operator.threshold else "range" if len(kinds) > 1 else kinds.pop() if kinds else "state"
    value: Any = operator
    return syntax.WrittenFilter(operator.at, kind, value, states)


def _path(letter: syntax.Word, span: list[Any] | None, operands: list[syntax.Expression]) -> syntax.Path:
    path = syntax.Path(letter.at, "S" if letter.text == "LRA" else letter.text, operands)
    match span:
        case [sign, time]:
            return path._replace(sign=sign.text, times=(time,))
        case [first, last, _]:
            return path._replace(times=(first, last))
    return path
