"""Plain messages for syntax errors, above all the slips of people who come from PRISM, PEPA, SPiM or the paper."""

from __future__ import annotations

import difflib
import itertools
import re
from collections.abc import Iterable

from lark import Token

from markovpi_eg.errors import ModelError
from markovpi_eg.language.source import Position, Source
from markovpi_eg.language.tokens import IMPORT_FIX, NAMES, STATEMENT_WORDS

_PARAMETER = "Write `param name = 1.5;`, with no type."
_FUNCTION = "Write `function name(x, y) = e;`, with a small letter first and no types."
_STATEMENTS = f"{', '.join(STATEMENT_WORDS)} or a constant"
_FOREIGN_STATEMENTS = {
    **dict.fromkeys(("include", "use", "from", "require"), IMPORT_FIX),
    **dict.fromkeys(("fun", "func", "fn"), _FUNCTION),
    **dict.fromkeys(("const", "val", "rate", "double", "int", "var", "formula", "parameter"), _PARAMETER),
    **dict.fromkeys(("let", "def", "module", "agent", "process"), "Define a constant as `Name(x) = P;`."),
    **dict.fromkeys(("run", "system", "main"), "The system is given by `init P;`."),
    **dict.fromkeys(("new", "chan"), "Global channels need no declaration; a rated one is `channel c @ 1.5;`."),
    **dict.fromkeys(("rewards", "label", "directive"), "Write `measure name = count(A);`."),
    **dict.fromkeys(("ctmc", "stochastic"), "Remove it: every model is a CTMC."),
}
_ERLANG = "Write its phases in a row, `(r).(r).(r).P`, or as `E[k] = if k == 0 then P else (r).E[k-1];`."
FOREIGN_FUNCTIONS = {
    "ln": "Write `log(a)`, which is the natural one.",
    "erlang": _ERLANG,
    "throughput": "Only a measure, a query or a goal can use a throughput.",
}
NIL_WORDS = ("nil", "stop", "skip")
NIL_FIX = "The process that does nothing is `0`."
COUNT_FIX = "Write `count(A)`, `count(A[1,_])`, `count(c!)` or `count(c?)`."
MATCH_FIX = "A match on names is written `[x=y] M` or `[x!=y] M`, and a guard on indices `if n > 0 then P`."
NO_LTL = "paths do not nest: LTL is not supported", "Nest an operator: `P=? [ F P>=1 [ G a ] ]`."
_TOSS = "A probabilistic choice is written `{p: P, 1-p: Q}`."
_OUTPUT, _INPUT = "An output is written `{0}<>` or `{0}<y>`", "An input is written `{0}()` or `{0}(y)`"
_DELAY = "A delay is written `(rate).P`."
_ACTION = (
    f"{_DELAY} A shared action runs at the smaller of its two sides' rates, so write `a().Q` for each waiting side of "
    "rate s, and `(min(r, s * count(a?))).a<>.P` for the side of rate r. A rated channel would multiply instead."
)
_NUMBER_SENT = "To pass a number, index the channel: `c[n]<>` sends it, and `sum i in 0..K: c[i]().A[i]` takes it."
_RESTRICTION = "A restriction is written `(new x, y) P`."
_GUARD = "A guard on indices is written `if n > 0 then P`."
_RANGE = "Write `sum i in 1..N: P` or `par i in 1..N: P`."
_CHANNEL = "Write `channel c @ 1.5;`, one for each channel. It rates every `c[i]` too."
_COMMENT = "A comment starts with `#` or `//`, or stands between `/*` and `*/`."
_FOREIGN_PROCESSES = {
    **dict.fromkeys(NIL_WORDS, NIL_FIX),
    **dict.fromkeys(("new", "nu", "ν"), _RESTRICTION),
    **dict.fromkeys(("for", "forall", "prod", "sum", "par"), _RANGE),
    "do": "Choice is written `M + N`.",
    "delay": _DELAY,
    "when": _GUARD,
    "def": "Define a constant as `A = P;`.",
}
_BEFORE_COLONS = ("in", "sum", "par", "for", "new", "if", "channel", "param", "measure", "query")
_NAME = r"[^\W\d]\S*"
# An output or an input, up to one of the names that it passes.
_MESSAGE = rf" (?!(?:init|then|else|tau) )[^\W\dA-Z]\S*(?: \[ [^][]* \])? [<(](?: {_NAME} ,)*"
_BINDER = r"\( (?:new|ν) [^()]*"
# A pattern is sought in the last few tokens, a line break, and the tokens from the unexpected one on.
# A space stands on each side of every token but at the line break, and `;` before the first statement.
_SLIPS = [
    (r" [FGUC] [<>]=? (min|max) \( [^()]*\n,", "a time with a function takes brackets", r"Write `F<=(\1(a, b))`."),
    (r" [FGUCPST}] [<>]=? ([a-z]\w*)(?: \( [^()]*\n,| \( [^()]* \)\n[\w\"\[]|\n\()", "a call in a bound takes brackets",
        r"Write `F<=(\1(x))`, and so for a threshold."),
    (r" P\S* (?:= \?|=\?|[<>]=? \S+) \[ [^][]*(?: [FGX]\n[\w(\"]|\n[UWR] )|\[ [FGX] [FGX]\n", *NO_LTL),
    (r" <=\n> ", "only a query takes `<=>`", "Write `a == b`."),
    (r" (\d+)\n, (\d+) ", "a decimal comma", r"Write `\1.\2`, with a point."),
    (r" \d+\n(?:, |_|' )?\d{3}\b", "digits are not grouped", "Write `1000` or `1e3`."),
    (r" \d+\n\. [);]", "a number ends with a point", "Remove it, or add a `0`."),
    (r" [-+*/=(@,<>]\n\. (\d+) ", "a number starts with a point", r"Write `0.\1`."),
    (r" ; param (int|double|bool|float)\n\w", r"`\1` is not needed", _PARAMETER),
    (r" ; param .*\n, \S+ = ", "one statement declares one parameter", "Write `param a = 1; param b = 2;`."),
    (r" (?:param|measure)\n(if|then|else|and|or|not) ", r"`\1` is a keyword", "Choose another name."),
    (r" ; import\n", "the path of a file, in double quotes, should follow", IMPORT_FIX),
    (r" ; function\n(count|throughput) ", r"`\1(...)` reads the state", "Give the function another name."),
    (r" ; function(?: [^=;]*)?\n", "this is not how a function starts", _FUNCTION),
    (r" ; channel [^ ]+\n[;,=\[:]", "`@` and a rate should follow the channel", _CHANNEL),
    (r" ; (Init|Param|Channel|Measure|INIT)\n[^=]", r"no statement starts with `\1`", "Keywords take small letters."),
    (r"\n(?:: )+= |\n[≝≡] ", "a definition takes a plain `=`", "Write `A = P;`."),
    (r" ;\n(%|- -|\( \*) ", "this starts no comment", _COMMENT),
    (r" ;\nelse ", "a `;` ends the statement before its `else`", "Remove the `;`."),
    (r" ;\n\[", "there are no guarded commands", "Write `Q[n] = if n > 0 then (rate).Q[n-1];`."),
    (r" R(?:min|max)? \{\n'", "`R` takes the name of a measure", 'Write `R{"name"}`.'),
    (r"\n\\ nu ", r"`\\nu` is not our spelling", _RESTRICTION),
    (r"\n[\\/] [{<]", "there is no hiding", _RESTRICTION),
    (r"\n(?:['¯‾~]|\\ (?:bar|overline)) ", "an output has no bar or prime before it", _OUTPUT.format("x") + "."),
    (r" (?:delay|tau)\n[@(]| delay \(\n\d", "`delay` and `tau` take no rate", _DELAY),
    (rf" \( {_NAME}\n, [^;]*\) \. |\(\ntau , ", "there are no `(action, rate)` pairs", _ACTION),
    (rf"{_BINDER}\n(?:{_NAME} |[=:])", "a binder is `x`, `x @ rate` or `q -> rate`", _RESTRICTION),
    (rf"{_BINDER}\[ [^][]*\n[],]", "a family of private names takes one range", "Write `(new x[1..N]) P`."),
    (rf" (?:sum|par) \( {_NAME}\nin | (?:sum|par) {_NAME}\n| in\n\[| in [^ ]+\n:| \.\.\n\.", "this is no range",
        _RANGE),
    (r" count \( [^()]*\n", "this cannot be counted", COUNT_FIX),
    (r" throughput \( [^()]*\n", "this is no event", "Write `throughput(e)` or `throughput(e[1])`."),
    (r" event\n[A-Z]", "an event's name starts with a small letter", "Write `event served.P`."),
    (r" tau\n\[", "`tau` takes no weight", _TOSS),
    (r" \{ [^{}:]*\n[}.|<]| \{ [^{}:]* [<(]\n[>)]", "braces hold a probabilistic choice",
        f"{_TOSS} Group with `(` and `)`."),
    (r" [PSTR](?:min|max)?(?:\n= \?| =\n\?|\n\{ \")", "an operator stands only in a query",
        "Write `query name = P=? [ F goal ];`, and run `mpeg check`."),
    (r" (and|or)\n\1 ", "the sign is not doubled", "Write `a & b` or `a | b`."),
    (r" [<>]=? [\w.]+\n[<>]=? [\w(]", "comparisons do not chain", "Write `a < b and b < c`."),
]  # fmt: skip
_PROCESS_SLIPS = [
    (rf"{_MESSAGE}(?:\n[-(\d]| {_NAME}\n[-+*/%] [\w(])", "a message holds names, not numbers", _NUMBER_SENT),
    (rf"{_MESSAGE}\n([A-Z]\S*) ", r"`\1` is no channel, which would start with a small letter", _NUMBER_SENT),
    (r" \|\n\|", "`||` is not our spelling", "Parallel is written `P | Q`."),
    (rf" (?!(?:do|or|init|then|else)\n)({_NAME})\n! ", r"`\1!` is not our spelling", _OUTPUT.format(r"\1") + "."),
    (rf" (?!(?:do|or|init|then|else)\n)({_NAME})\n\? ", r"`\1?` is not our spelling", _INPUT.format(r"\1") + "."),
    (rf" & {_NAME}\n< | >\n& ", "only inputs can be joined", "Let one party receive from all others: `a() & b().P`."),
    (r" @ \( [^()]* \)\n& ", "a joint input has one weight", "It follows the last input: `a() & b() @ (2).P`."),
    (r" [>)] @\n", "a weight stands in brackets", "Write `x<y> @ (2).P`."),
    (rf" broadcast {_NAME}\n\( ", "only an output can be broadcast", "Its listeners have plain inputs, `x(y).P`."),
    (r"\n! [A-Z(]", "only a prefix can be replicated", "Write `!x(y).P`, which starts one `P` for each input."),
    (rf"\n! ({_NAME})", r"`!\1` is not our spelling", _OUTPUT.format(r"\1") + "."),
    (rf"\n\? ({_NAME})", r"`?\1` is not our spelling", _INPUT.format(r"\1") + "."),
    (r" [A-Z]\S*\n< [^;]*> [A-Z(]", "there is no cooperation set", "Write `P | Q`. They meet by `a<>` and `a()`."),
    (r" [=+.|(]\n\[| \[ \S+(?: [=!<>]?=)?\n", "square brackets compare two names", MATCH_FIX),
    (r"\n! [\[{]", "only a prefix can be replicated", "Write `!x(y).P`, which starts one `P` for each input."),
    (
        r"(?<!\d)\n\*\*? |\n\* [A-Z]\S* [;|)]|\n\^ ",
        "copies are of a call or a bracketed process",
        "Write `A^3` or `(a<>.P)^3`.",
    ),
    (r"\nelse ", "this `else` has no `if`", "A branch ends at `+` or `|`, so bracket it: `if c then (M + N) else P`."),
]
_EXPRESSION_SLIPS = [
    (r"\n&", "`&` is not our spelling", "Write `and`."),
    (r"\n\|", "unexpected `|`", "In an expression, write `or`."),
    (r"\n!", "`!` is not our spelling", "Negation is `not`."),
    (r"\n\?", "`c ? a : b` is not our spelling", "Write `if c then a else b`."),
    (r"\n\^", "unexpected `^`", "In an expression, write `**`."),
    (r"\n= [<>]", "the signs are the other way round", "Write `<=` or `>=`."),
    (r"\n=", "unexpected `=`", "In an expression, write `==`."),
    (r" \( [^()]*<\n> [^;]*\) \. ", "only a rate stands in brackets before a `.`", "Put the rest after each prefix."),
    (r" <\n>", "`<>` is not our spelling", "Write `!=`."),
]
_CLOSERS = ("_CLOSE", "_RBRACKET", "_RMATCH", "_RBRACE", "RPATH")
_DESCRIPTIONS = {
    "NUMBER": "a number", "SMALL": "a name", "CAPITAL": "a constant", "_CLOSE": "`)`", "_RBRACKET": "`]`",
    "MORE": "`>`", "_COMMA": "`,`", "_SEMICOLON": "`;`", "_COLON": "`:`", "_DOT": "`.`", "_DOTS": "`..`",
    "_IS": "`=`", "_AT": "`@`", "_THEN": "`then`", "_ELSE": "`else`", "_IN": "`in`", "BAR": "`|`", "PLUS": "`+`",
    "_RBRACE": "`}`", "_RMATCH": "`]`", "SAME": "`=`", "_LPATH": "`[`", "RPATH": "`]`", "ASK": "`=?`",
}  # fmt: skip


def did_you_mean(word: str, known: Iterable[str]) -> str:
    by_lower_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower()[:100], by_lower_case, n=1)
    return f"Did you mean `{by_lower_case[close[0]]}`?" if close else ""


def misplaced_number(at: Position, number: str) -> ModelError:
    fix = f"A delay is written `({number}).P`, a parameter `param N = {number};`, and copies `P^n`."
    return at.error("a number stands where a process should", fix)


def explain(source: Source, tokens: list[Token], index: int, expected: set[str]) -> ModelError:
    """The error for the token at `index`, or for the end of the text, where one of `expected` should stand."""
    end = Token("$END", "", tokens[-1].end_pos if tokens else 0)
    token = tokens[index] if index < len(tokens) else end
    previous = tokens[index - 1] if index else Token("_SEMICOLON", "", 0, end_pos=0)
    here, before = Position(source, token.start_pos or 0), Position(source, previous.start_pos or 0)
    if "INIT" in expected and token.type == "SMALL":
        return here.error(*_foreign_statement(token, tokens[index + 1 : index + 3]))
    opened = _unclosed(tokens[:index])
    may_end = "_SEMICOLON" in expected and ("_IS" not in expected or here.line > before.line)
    if may_end and _starts_statement(tokens[index : index + 2], here.line > before.line):
        return Position(source, previous.end_pos or 0).error("a `;` is missing", "End each statement with `;`.")
    if foreign := _foreign_form(source, tokens, index) or _loose_weight(source, tokens, index, opened):
        return foreign
    if slip := _known_slip(tokens, index, expected):
        return here.error(*slip)
    if previous.type == "SMALL" and {"LESS", "_OPEN"} <= expected and "TIMES" not in expected:
        return before.error(f"`{previous}` alone is no process", _fix_lone_name(previous, token))
    if "CARET" in expected and (number := _last_number(tokens[max(0, index - 2) : index])):
        return misplaced_number(Position(source, number.start_pos or 0), number)
    if opened is not None and token.type in ("_SEMICOLON", "$END") and expected & set(_CLOSERS):
        return Position(source, opened.start_pos or 0).error("this bracket is never closed", "Add the closing one.")
    if opened is None and token.type in _CLOSERS:
        return here.error("this bracket was never opened", "Remove it, or add the opening one.")
    shown = f"`{token[:40]}`" if token.isprintable() else f"character U+{ord(token[0]):04X}"
    cause = "the text ends too soon" if token.type == "$END" else f"unexpected {shown}"
    return here.error(cause, _fix_process(token, previous, expected) or _fix_by_expectation(token, expected))


def _starts_statement(ahead: list[Token], on_new_line: bool) -> bool:
    if not ahead or ahead[0].type not in NAMES:
        return False
    return on_new_line or ahead[0] in STATEMENT_WORDS or ahead[-1].type == "_IS"


def _foreign_form(source: Source, tokens: list[Token], index: int) -> ModelError | None:
    """Some words are legal as names, so that the error shows only a little after them."""
    for at in range(max(0, index - 4), min(index + 1, len(tokens))):
        word, here = tokens[at], Position(source, tokens[at].start_pos or 0)
        following = [token.type for token in tokens[at + 1 : at + 3]]
        if at >= index - 1 and word in ("Σ", "∑", "Π", "∏"):
            return here.error(f"`{word}` is not our spelling", _RANGE)
        is_recursion = word in ("rec", "fix", "μ", "mu") and following == ["CAPITAL", "_DOT"]
        if at == index - 1 and (is_recursion or (re.fullmatch("μ[A-Z]", word) and following[:1] == ["_DOT"])):
            return here.error("there is no `rec`", "Define a constant, `X = a<>.X;`, and call that.")
        if word.lower() == "erlang" and following[:1] == ["_OPEN"] and tokens[index : index + 1] != [";"]:
            return here.error(f"there is no function `{word}`", _ERLANG)
    return None


def _loose_weight(source: Source, tokens: list[Token], index: int, opened: Token | None) -> ModelError | None:
    """`p: P + (1-p): Q`, and the same in braces. The error shows at the colon, or inside the weight before it."""
    if opened is not None and opened.type in ("_LBRACKET", "LMATCH"):
        return None
    statement = list(itertools.takewhile(lambda token: token != ";", reversed(tokens[:index])))
    if any(token in _BEFORE_COLONS for token in statement[:8]):
        return None
    for token in tokens[index : index + 6] if len(statement) > 1 else ():
        if token.type == "_COLON":
            cause = "commas separate the branches" if "{" in statement else "a weight stands only in braces"
            return Position(source, token.start_pos or 0).error(cause, _TOSS)
        if token.type not in ("NUMBER", "SMALL", "MINUS", "TIMES", "_CLOSE"):
            break
    return None


def _known_slip(tokens: list[Token], index: int, expected: set[str]) -> tuple[str, str] | None:
    behind = [";", *tokens[:index]][-12:]
    sides = [" ".join(token[:40] for token in side) for side in (behind, tokens[index : index + 16])]
    context = f" {sides[0]}\n{sides[1]} "
    for pattern, cause, fix in _SLIPS + (_EXPRESSION_SLIPS if "MINUS" in expected else _PROCESS_SLIPS):
        if found := re.search(pattern, context):
            return found.expand(cause), found.expand(fix)
    return None


def _fix_lone_name(name: Token, following: Token) -> str:
    if fix := _FOREIGN_PROCESSES.get(name):
        return fix
    if name.startswith("ν") or following.type == "SMALL":
        return _RESTRICTION if name[0] in "νv" else f"Join processes with `.`, `+` or `|`. {_RESTRICTION}"
    prefixes = f"An output is written `{name}<>`, an input `{name}()` and a delay `({name}).P`."
    if following.type == "_DOT":
        return prefixes
    return f"A constant starts with a capital, as in `{_capital(name)}`. {prefixes}"


def _last_number(tokens: list[Token]) -> Token | None:
    """The number that was just read as a process, as in `2.A` and `(2)A`."""
    last = tokens[0] if tokens[-1].type == "_CLOSE" else tokens[-1]
    return last if last.type == "NUMBER" and last != "0" else None


def _foreign_statement(word: Token, following: list[Token]) -> tuple[str, str]:
    if following and following[0].type in ("_IS", "_OPEN", "_LBRACKET"):
        fix = f"Write `{_capital(word)}` for a process, or `param {word} = ...;` for a number."
        return f"a constant starts with a capital, and `{word}` does not", fix
    fix = _FOREIGN_STATEMENTS.get(word) or did_you_mean(word, STATEMENT_WORDS)
    return (
        f"no statement starts with `{word}`",
        fix or f"One starts with {_STATEMENTS}.",
    )


def _fix_process(token: Token, previous: Token, expected: set[str]) -> str:
    if "TAU" in expected:
        if token.type == "_DOT" and previous.type == "_CLOSE":
            return "A restriction takes no dot: `(new x) P`."
        return "A process should stand here; the one that does nothing is `0`."
    if {"_IS", "_LBRACKET"} <= expected:
        return f"Define a constant as `{previous} = ...;` or the system as `init {previous};`. A `;` ends a statement."
    if "CARET" in expected and token.type == "LESS" and previous.type == "CAPITAL":
        return f"A channel starts with a small letter, and a call is written `{previous}(x)`."
    if "CARET" in expected and token.type == "_DOT":
        return "Only a prefix stands before a `.`: `x<y>` or `x(y)` with a small letter, `tau` or `(rate)`."
    return ""


def _fix_by_expectation(token: Token, expected: set[str]) -> str:
    if "INIT" in expected:
        return f"A statement starts with {_STATEMENTS}."
    if "MINUS" in expected and "NUMBER" in expected:
        return "A number or an expression should stand here."
    if token.type == "CAPITAL" and "SMALL" in expected:
        return "A channel starts with a small letter."
    if token.type == "NUMBER" and "SMALL" in expected:
        return "A name should stand here. Numbers go in indices: define `A[n]` with `if n == 0`, call `A[1]`."
    if "MINUS" in expected:
        wanted = [
            "an operator",
            *[_DESCRIPTIONS[kind] for kind in _DESCRIPTIONS if kind in expected - {"MORE", "PLUS"}],
        ]
    else:
        wanted = [text for kind, text in _DESCRIPTIONS.items() if kind in expected]
    return f"Expected {' or '.join(wanted)}." if wanted else ""


def _capital(word: str) -> str:
    return word[0].upper() + word[1:]


def _unclosed(tokens: list[Token]) -> Token | None:
    opened = []
    for token in tokens:
        if token in ("(", "[", "{"):
            opened.append(token)
        elif token in (")", "]", "}") and opened:
            opened.pop()
    return opened[-1] if opened else None
