"""Parse a case file into statements. Anything outside the small language is refused by line."""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

MAX_NESTING = 32


class MatlabError(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")
        self.cause = cause


class Node(NamedTuple):
    kind: str
    line: int
    parts: Any = None


_SPACE = re.compile(r"(?:[ \t\f\xa0]+|\.\.\.[^\n]*\n?|[%#][^\n]*)*+")
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_NUMBER = re.compile(r"(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][+-]?[0-9]++)?")
_TEXT = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
_PLAIN_ROW = re.compile(r"[ \t0-9eE+.,-]++(?=[;\n%\]])")
_WORD_ROW = re.compile(
    r"(?:(?:[A-Za-z][A-Za-z0-9_]*+|[0-9]++(?:\.[0-9]++)?)(?:[ \t]++|(?=[;\n%\]])))++(?=[;\n%\]])"
)
_EMPTY_ENTRY = re.compile(r"(?:^|,)[ \t]*+,")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_OUTPUTS = re.compile(r"\[(?:[\w\s,~]|\.\.\.[^\n]*+|%[^\n]*+)*+\][ \t]*=(?!=)")
# From the loosest binding to the tightest.
_OPERATORS = [
    re.compile(pattern) for pattern in (r"\|\|?", r"&&?", r"[=~!<>]=|[<>]", r":", r"[+-]", r"\.?[*/]")
]
_POWER = re.compile(r"\.?\^")
_CONTROL = {
    "for": "a loop", "while": "a loop", "parfor": "a loop", "switch": "a choice between cases",
    "try": "a block that catches errors", "function": "a second function",
}  # fmt: skip
_PREFIX = re.compile(r"[+\-~!]")


def parse(text: str) -> list[Node]:
    return _Parser(_without_block_comments(text)).file()


def _without_block_comments(text: str) -> str:
    """Blank out `%{ ... %}`, which nest, keeping the line numbers."""
    kept, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                kept.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                kept.append("\n" * text.count("\n", start, mark.end()))
                start = mark.end()
    if depth:
        raise MatlabError(text.count("\n", 0, start) + 1, "this %{ comment is never closed")
    return "".join([*kept, text[start:], "\n"])


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.at = 0
        self.depth = 0
        # Directly inside [ ] or { }, a space can separate two entries.
        self.in_list = False
        self._counted, self._line = 0, 1

    @property
    def line(self) -> int:
        if self.at >= self._counted:
            self._line += self.text.count("\n", self._counted, self.at)
        else:
            self._line -= self.text.count("\n", self.at, self._counted)
        self._counted = self.at
        return self._line

    def fail(self, expected: str) -> MatlabError:
        found = self.text[self.at : self.at + 30].partition("\n")[0].strip()
        return MatlabError(
            self.line, f"expected {expected}, found {repr(found) if found else 'the end of the line'}"
        )

    def peek(self) -> str:
        """The next character that matters, moving up to it; "" at the end."""
        self.match(_SPACE)
        return self.text[self.at : self.at + 1]

    def match(self, pattern: re.Pattern[str]) -> str:
        found = pattern.match(self.text, self.at)
        self.at = found.end() if found else self.at
        return found[0] if found else ""

    def take(self, character: str) -> bool:
        found = self.peek() == character
        self.at += found
        return found

    def expect(self, character: str) -> None:
        if not self.take(character):
            raise self.fail(repr(character))

    def name(self) -> str:
        self.peek()
        if not (name := self.match(_NAME)):
            raise self.fail("a name")
        return name

    def next_word(self) -> str:
        while self.peek() in ("\n", ";", ","):
            self.at += 1
        found = _NAME.match(self.text, self.at)
        return found[0] if found else ""

    @contextmanager
    def nested(self, *, in_list: bool) -> Iterator[None]:
        if self.depth >= MAX_NESTING:
            raise MatlabError(self.line, f"this is nested more than {MAX_NESTING} deep")
        outer, self.in_list = self.in_list, in_list
        self.depth += 1
        yield
        self.depth -= 1
        self.in_list = outer

    def file(self) -> list[Node]:
        statements = []
        if self.next_word() == "function":
            line = self.line
            self.name()
            outputs = self.outputs() if self.peek() == "[" else [self.name()]
            self.expect("=")
            self.at = self.text.index("\n", self.at) if self.peek() else self.at
            statements.append(Node("function", line, outputs))
        statements += self.block()
        if self.next_word() in ("end", "endfunction") and statements and statements[0].kind == "function":
            self.name()
            self.next_word()
        if self.peek():
            raise self.fail("an assignment or the end of the file")
        return statements

    def block(self) -> list[Node]:
        statements = []
        closers = ("end", "endif", "endfunction", "else", "elseif")
        while self.next_word() not in closers and self.peek():
            statements.append(self.statement())
            if self.peek() not in ("\n", ";", ",", ""):
                raise self.fail("the end of the statement")
        return statements

    def statement(self) -> Node:
        word, line = self.next_word(), self.line
        if _OUTPUTS.match(self.text, self.at):
            names = self.outputs()
            self.expect("=")
            source = self.name()
            if self.take("("):
                self.expect(")")
            return Node("unpack", line, (names, source))
        if word == "if":
            return self.conditional()
        if word in ("return", "define_constants"):
            return Node(self.name(), line)
        if word in _CONTROL:
            raise MatlabError(line, f"{word} begins {_CONTROL[word]}, which is not supported")
        start = self.at
        if not word:
            raise self.fail("an assignment")
        target = self.reference()
        if word in ("disp", "fprintf") and self.peek() != "=":
            return Node("message", line, target.parts[1] or [])
        if not self.take("="):
            shown = self.text[start : start + 40].partition("\n")[0].strip()
            raise MatlabError(
                line, f"the statement {shown!r} runs a function or script; only assignments are read"
            )
        return Node("assign", line, (target, self.expression()))

    def outputs(self) -> list[str]:
        self.expect("[")
        names = []
        while not self.take("]"):
            if not self.take(","):
                names.append("~" if self.take("~") else self.name())
        return names

    def conditional(self) -> Node:
        line = self.line
        arms: list[tuple[Node | None, list[Node]]] = []
        with self.nested(in_list=False):
            while (word := self.next_word()) in ("elseif", "else") or not arms:
                self.name()
                arms.append((None if word == "else" else self.expression(), self.block()))
        if word not in ("end", "endif"):
            raise MatlabError(line, "this if has no end")
        self.name()
        return Node("if", line, arms)

    def expression(self, level: int = 0) -> Node:
        if level == len(_OPERATORS):
            return self.signed()
        first, rest = self.expression(level + 1), []
        while operator := self.operator(_OPERATORS[level]):
            rest.append((operator, self.expression(level + 1)))
        if not rest:
            return first
        return Node("range" if rest[0][0] == ":" else "chain", first.line, (first, rest))

    def operator(self, pattern: re.Pattern[str]) -> str:
        start = self.at
        self.peek()
        spaced = self.at > start
        operator = self.match(pattern)
        starts_entry = operator in ("+", "-") and spaced and not self.text[self.at].isspace()
        if not operator or (self.in_list and starts_entry):
            self.at = start
            return ""
        return operator

    def signed(self, *, in_exponent: bool = False) -> Node:
        self.peek()
        line = self.line
        if sign := self.match(_PREFIX):
            with self.nested(in_list=self.in_list):
                return Node("prefix", line, (sign, self.signed(in_exponent=in_exponent)))
        first, rest = self.atom(), []
        if self.text.startswith(("'", ".'"), self.at):
            self.at = self.text.index("'", self.at) + 1
            first = Node("transpose", line, first)
        while not in_exponent and (operator := self.operator(_POWER)):
            rest.append((operator, self.signed(in_exponent=True)))
        return Node("chain", line, (first, rest)) if rest else first

    def atom(self) -> Node:
        character, line = self.peek(), self.line
        if number := self.match(_NUMBER):
            if _NAME.match(self.text, self.at) or _NUMBER.match(self.text, self.at):
                self.at -= len(number)
                raise self.fail("a number")
            return Node("value", line, np.array([[float(number.lower().replace("d", "e"))]]))
        if text := self.match(_TEXT):
            return Node("value", line, text[1:-1].replace(text[0] * 2, text[0]))
        if character in ("[", "{"):
            return self.entries(character)
        if self.take("("):
            with self.nested(in_list=False):
                inner = self.expression()
            self.expect(")")
            return inner
        if _NAME.match(character):
            return self.reference()
        raise self.fail("a number, a name or a closed quotation")

    def reference(self) -> Node:
        """`name.field.field`, with arguments or indices if it has any."""
        line, path = self.line, [self.name()]
        while self.text[self.at] == "." and _NAME.match(self.text, self.at + 1):
            self.at += 1
            path.append(self.name())
        if len(path) > MAX_NESTING:
            raise MatlabError(line, f"this is nested more than {MAX_NESTING} deep")
        if (self.text[self.at] if self.in_list else self.peek()) != "(":
            return Node("reference", line, (path, None))
        self.at += 1
        arguments: list[Node] = []
        with self.nested(in_list=False):
            while not self.take(")"):
                if arguments:
                    self.expect(",")
                arguments.append(Node("all", line) if self.take(":") else self.expression())
        return Node("reference", line, (path, arguments))

    def entries(self, opener: str) -> Node:
        """A matrix or cell array, as (line, entries) rows. Rows of bare numbers skip the grammar."""
        line, closer = self.line, "]" if opener == "[" else "}"
        self.at += 1
        rows: list[tuple[int, Any]] = []
        with self.nested(in_list=True):
            while (character := self.peek()) != closer:
                if not character:
                    raise MatlabError(line, f"this {opener} is never closed; is the file cut off?")
                if character in ";\n":
                    self.at += 1
                else:
                    rows.append((self.line, (opener == "[" and self.plain_row()) or self.row(closer)))
        self.at += 1
        return Node("matrix" if opener == "[" else "cell", line, rows)

    def plain_row(self) -> array[float] | None:
        start = self.at
        row = self.match(_PLAIN_ROW)
        try:
            if "," not in row or not _EMPTY_ENTRY.search(row):
                return array("d", map(float, row.replace(",", " ").split()))
        except ValueError:
            pass
        self.at = start
        return None

    def row(self, closer: str) -> list[Node]:
        # A change table has thousands of rows of bare names and numbers, which need no grammar.
        line = self.line
        entries = [
            Node("reference", line, ([word], None))
            if word[0].isalpha()
            else Node("value", line, np.array([[float(word)]]))
            for word in self.match(_WORD_ROW).split()
        ]
        while self.peek() not in (";", "\n", closer, ""):
            entries.append(self.expression())
            self.take(",")
        return entries
