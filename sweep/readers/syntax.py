"""Expression text to a postfix program. Nothing here knows what a name means, and nothing is evaluated."""

import re
import unicodedata
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from sweep.errors import InputError
from sweep.messages import printable, shown
from sweep.readers import limits
from sweep.readers.functions import FUNCTIONS

# What a PDF or a word processor puts in place of the plain characters. One for one, so that columns hold.
DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d"
INVISIBLE = "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\u2061\ufeff"
PLAIN = str.maketrans(
    dict.fromkeys(DASHES, "-")
    | dict.fromkeys("×·⋅∙•∗✕\u2062", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys(INVISIBLE, " ")
    | {"ˆ": "^"}
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
)

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans("⁻" + _RAISED, "-0123456789")
NAME = rf"[^\W\d{_RAISED}](?:[^\W{_RAISED}]|[\u0300-\u036f])*+"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+(?:_[0-9]+)*+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<raised>⁻?[{_RAISED}]+)
    |(?P<name>{NAME})
    |(?P<mark>\*\*|<=|>=|==|!=|&&|\|\||[-+*/^<>&|≤≥≠,()\[\]{{}}])
    |(?P<stray>\S)""",
    re.VERBOSE,
)
_SYNONYMS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!=", "&": "and", "&&": "and", "|": "or", "||": "or"}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
COMMENT_ADVICE = "A comment begins with #, outside any quotes."
EXPONENT_ADVICE = "Write a power of ten with e, as in 1e-3."
_STRAY_ADVICE = {
    "=": "Write only the right-hand side of the equation, and == to compare.",
    "%": f"Write mod(a, b) for a remainder, and 0.05 for 5 %. {COMMENT_ADVICE}",
    ";": f"Put commas between arguments, and nothing at the end. {COMMENT_ADVICE}",
    ".": "Write * / ^ and functions with no point before them: x^2 for x.^2, and exp(x) for np.exp(x).",
    "$": "Write plain text, not LaTeX.",
    "√": "Write sqrt(x).",
    "\\": "Write plain text, not LaTeX: a/b for a fraction and alpha for \\alpha.",
    "#": "Put comments outside the quotes.",
}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


@dataclass(frozen=True)
class Grammar:
    """How tightly each operator binds; "negate" and "not" are the prefixes."""

    binding: Mapping[str, int]
    powers_from_right: bool
    subscripts: bool = False  # x[i] is an entry, and x[i](t - 1) a call with no name, whose first operand that is


ORDINARY = Grammar(
    {"or": 1, "and": 2, "not": 3, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "negate": 7, "^": 8},
    powers_from_right=True,
)


class Step(NamedTuple):
    """Push a number or a name's value, or replace the last `arity` values by a result."""

    kind: Literal["number", "name", "operator", "call", "entry"]
    text: str
    column: int  # from 0
    arity: int = 0


class Token(NamedTuple):
    kind: str
    text: str
    column: int


@dataclass(frozen=True)
class Formula:
    key: str  # where the text came from, such as "equations.u"
    text: str
    steps: tuple[Step, ...] = ()

    def refusal(self, column: int, message: str) -> InputError:
        first = max(0, column - 50)
        excerpt = printable(self.text[first : column + 30])
        place = f"{printable(self.key)}, column {column + 1}"
        return InputError(f"{place}: {message}\n    {excerpt}\n    {' ' * (column - first)}^")


def canonical(name: str) -> str:
    """The form in which names are compared, so that µ is μ, 𝑥 is x and N₁ is N1."""
    return unicodedata.normalize("NFKC", name)


def comma_advice(number: str) -> str:
    """For digits with a comma or another mark among them."""
    if re.fullmatch(r"[1-9][0-9]{0,2}(\D[0-9]{3})+", number):
        return f"Write thousands with no mark, as in {re.sub('[^0-9]', '', number)}, and decimals with a point."
    return "Write decimals with a point, as in 0.5, not with a decimal comma."


def is_name(text: object) -> bool:
    if not isinstance(text, str) or len(text) > limits.NAME_LENGTH or text != text.translate(PLAIN):
        return False
    return re.fullmatch(NAME, text) is not None and canonical(text).isidentifier()


def parse(key: str, text: str, own_names: Container[str] = (), grammar: Grammar = ORDINARY) -> Formula:
    """`own_names` are the model's, which take the place of any word of the language."""
    return Formula(key, text, _Parser(Formula(key, text), own_names, grammar).program())


def _tokens(source: Formula) -> list[Token]:
    tokens: list[Token] = []
    for match in _TOKEN.finditer(source.text.translate(PLAIN)):
        kind, text, column = str(match.lastgroup), match.group(), match.start()
        if len(tokens) > limits.TOKENS:
            raise source.refusal(column, f"more than the limit of {limits.TOKENS:,} symbols. Shorten the expression.")
        if kind == "stray":
            advice = _STRAY_ADVICE.get(text, "An expression holds only numbers, names, + - * / ^ and functions.")
            raise source.refusal(column, f"{shown(text)} is not allowed here. {advice}")
        if kind == "name" and len(text) > limits.NAME_LENGTH:
            raise source.refusal(column, f"a name may have {limits.NAME_LENGTH} characters at most. Shorten it.")
        if kind == "raised":
            tokens += [Token("mark", "^", column), Token("number", text.translate(_LOWERED), column)]
        else:
            tokens.append(Token(kind, canonical(text) if kind == "name" else _SYNONYMS.get(text, text), column))
    return [*tokens, Token("end", "", len(source.text))]


class _Parser:
    """Precedence climbing. It recurses only on nesting, which is limited, so a long sum is no concern."""

    def __init__(self, source: Formula, own_names: Container[str], grammar: Grammar) -> None:
        self.source, self.own_names, self.grammar = source, own_names, grammar
        self.ahead = _tokens(source)[::-1]
        self.last = self.ahead[0]
        self.steps: list[Step] = []

    def program(self) -> tuple[Step, ...]:
        if self.next.kind == "end":
            raise self.source.refusal(0, "the expression is empty. Write 0 if that is what is meant.")
        self.expression(0, 0)
        if self.next.kind != "end":
            raise self.unexpected()
        return tuple(self.steps)

    @property
    def next(self) -> Token:
        return self.ahead[-1]

    def take(self) -> Token:
        self.last = self.ahead.pop()
        return self.last

    def expression(self, floor: int, depth: int) -> None:
        """Read for as long as operators bind more tightly than `floor`."""
        if depth > limits.NESTING:
            message = f"nested deeper than the limit of {limits.NESTING}. Name its parts under [definitions]."
            raise self.source.refusal(self.next.column, message)
        self.operand(depth)
        previous = ""
        while self.next.text not in ("not", "negate") and self.grammar.binding.get(self.next.text, 0) > floor:
            operator = self.take()
            if operator.text in COMPARISONS and previous in COMPARISONS:
                raise self.source.refusal(operator.column, "comparisons cannot be chained. Write a < x and x < b.")
            from_right = operator.text == "^" and self.grammar.powers_from_right
            self.expression(self.grammar.binding[operator.text] - from_right, depth + 1)
            self.steps.append(Step("operator", operator.text, operator.column, 2))
            previous = operator.text

    def operand(self, depth: int) -> None:
        token = self.next
        is_word = token.kind == "name" and token.text not in self.own_names
        if token.text in ("-", "+") or (is_word and token.text == "not"):
            self.take()
            prefix = "not" if token.text == "not" else "negate"
            self.expression(self.grammar.binding[prefix], depth + 1)
            if token.text != "+":
                self.steps.append(Step("operator", prefix, token.column, 1))
        elif token.kind == "number":
            self.steps.append(Step("number", self.take().text, token.column))
        elif token.kind == "name":
            self.take()
            if self.next.text == "[" and self.grammar.subscripts:
                self.steps.append(Step("entry", token.text, token.column, self.bracket(depth, commas=True)))
                if self.next.text == "(":
                    self.steps.append(Step("call", "", token.column, 1 + self.bracket(depth, commas=True)))
                return
            if self.next.text != "(":
                self.steps.append(Step("name", token.text, token.column))
                return
            arity = self.bracket(depth, commas=True)
            if is_word and token.text == "if" and arity == 1 and self.next.text == "then":
                arity += self.branch("then", depth) + self.branch("else", depth)
            self.steps.append(Step("call", token.text, token.column, arity))
        elif token.text in _CLOSERS:
            self.bracket(depth, commas=False)
        elif "or" in (token.text, self.last.text) and self.source.text.count("|") > 1:
            raise self.source.refusal(token.column, 'a bar means "or". For a size, write abs(x).')
        elif token.text == "/" == self.last.text:
            raise self.source.refusal(token.column, f"// is no operator. Write floor(a/b). {COMMENT_ADVICE}")
        else:
            found = "the expression ends" if token.kind == "end" else f"found {shown(token.text)}"
            raise self.source.refusal(
                token.column, f"{found} where a number or a name should be. Add the missing term."
            )

    def branch(self, word: str, depth: int) -> int:
        if self.next.text != word or self.ahead[-2].text != "(":
            raise self.source.refusal(self.next.column, f"{word}(...) is missing. Write if(test)then(a)else(b).")
        self.take()
        return self.bracket(depth, commas=False)

    def bracket(self, depth: int, *, commas: bool) -> int:
        """Read from an opening bracket through its closing one, and count the expressions inside."""
        opener, count = self.take(), 1
        self.expression(0, depth + 1)
        while commas and self.next.text == ",":
            self.take()
            self.expression(0, depth + 1)
            count += 1
        closer = _CLOSERS[opener.text]
        if self.next.text == closer:
            self.take()
            return count
        if self.next.kind == "end" or self.next.text in _CLOSERS.values():
            raise self.source.refusal(opener.column, f"this bracket is never closed. Add the missing '{closer}'.")
        raise self.unexpected()

    def unexpected(self) -> InputError:
        token, before = self.next, self.last.text
        if token.text in _CLOSERS.values():
            message = "this bracket was never opened. Remove it, or add the opening bracket."
        elif token.text == ",":
            advice = comma_advice(f"{before},{self.ahead[-2].text}")
            message = f"a comma belongs only between a function's arguments. {advice}"
        elif self.last.kind == "number" and re.match(r"[dD][-+]?[0-9]|[xX]\s*10", self.source.text[token.column :]):
            message = f"{shown(token.text)} cannot follow a number. {EXPONENT_ADVICE} For a product, add the *."
        elif self.last.kind == "number" and re.fullmatch("[0-9]{3}", token.text):
            message = comma_advice(f"{before} {token.text}")
        elif token.text in ("[", "{") and before.lower() in FUNCTIONS and before not in self.own_names:
            message = f"a function's arguments go in round brackets. Write {before.lower()}(...)."
        elif token.text == "if":
            message = "a conditional is written if(test, a, b)."
        elif token.text in _CLOSERS and self.last.kind == "name" and self.ahead[-2].text == "t":
            message = f"a past value has round brackets. Write {before}(t - tau), or for a product add the *."
        else:
            product = shown(f"{before}*{token.text}")
            message = f"an operator is missing before {shown(token.text)}. For a product, write {product}."
            if token.text == "[" and self.last.kind == "name":
                message += " A subscript needs the model's [indices]."
        return self.source.refusal(token.column, message)
