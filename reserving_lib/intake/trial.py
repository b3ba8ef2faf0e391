"""Tries draft settings on the files, and collects what intake found and what it must be told."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Facts, Meaning
from reserving_lib.domain.queries import connect
from reserving_lib.domain.settings import FILL_IN, Settings
from reserving_lib.intake.clean import build_clean_tables
from reserving_lib.intake.doubts import Answer, Doubt
from reserving_lib.intake.files import Input


def as_toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


@dataclass
class Trial:
    facts: Facts | None = None
    problem: str = ""  # a refusal that no answer settles
    answers: dict[tuple[str, ...], Answer] = field(default_factory=dict)  # by section and key
    draft: dict[str, Any] = field(default_factory=dict)  # the settings, with the guesses
    _passed: set[tuple[str, ...]] = field(default_factory=set)

    @property
    def works(self) -> bool:
        return self.facts is not None and all(answer.sure for answer in self.answers.values())

    def run(self, inputs: Mapping[str, Sequence[Input]], draft: dict[str, Any]) -> None:
        """Goes on past each doubt with a guess, so that all the questions are asked at once."""
        self.draft = draft
        while self.facts is None and not self.problem:
            try:
                with connect() as connection:
                    self.facts = build_clean_tables(connection, inputs, Settings(**draft))
            except Doubt as doubt:
                self._take(doubt, draft)
            except InputError as error:
                self.problem = str(error)

    def _take(self, doubt: Doubt, draft: dict[str, Any]) -> None:
        # What the figures show after a guessed meaning says nothing: the run will judge them.
        guessed = any(
            not a.sure and a.key[0] in ("types", "amounts") for a in self.answers.values()
        )
        self.problem = "" if doubt.answers else str(doubt)
        for answer in doubt.answers:
            path = (answer.section or doubt.kind, *answer.key)
            if path in self.answers or path in self._passed:
                self.problem = str(doubt)
            elif guessed and answer.key[0] in ("cumulative", "reserves", "reversed_signs"):
                self._passed.add(path)
            else:
                comment = answer.comment or str(doubt)
                self.answers[path] = Answer(answer.key, answer.guess, comment, answer.sure)
            reduce(lambda table, key: table.setdefault(key, {}), path[:-1], draft)[path[-1]] = (
                answer.guess
            )

    def lines(self, *table: str) -> str:
        """The answers that stand directly in a table."""
        return "".join(
            _line(path[-1], answer.guess if answer.sure else FILL_IN, answer.comment)
            for path, answer in self.answers.items()
            if path[:-1] == table
        )

    def tables(self, section: str) -> str:
        """The columns of amounts and the types, with their sums, and other tables of answers."""
        found: dict[tuple[str, ...], list[Meaning]] = defaultdict(list)
        for meaning in self.facts.meanings if self.facts else ():
            key = (
                ("amounts", meaning.column)
                if meaning.value is None
                else ("types", meaning.column, meaning.value)
            )
            found[meaning.input, *key].append(meaning)
        texts = {path[:-1]: self.lines(*path[:-1]) for path in self.answers if len(path) > 2}
        for path, meanings in sorted(
            found.items(), key=lambda item: item[0] if item[0][1] == "types" else item[0][:2]
        ):
            if path in self.answers or len({meaning.meaning for meaning in meanings}) > 1:
                continue
            rows, amount = sum(m.rows for m in meanings), sum(m.amount for m in meanings)
            words = meanings[0].meaning
            line = _line(
                path[-1],
                words[0] if len(words) == 1 else words,
                f"{rows:,} rows, sum {amount:,.2f}",
            )
            # Columns are told apart by their figures at each run, so they only stand as comments.
            texts[path[:-1]] = texts.get(path[:-1], "") + (
                "# " + line if path[1] == "amounts" else line
            )
        return "".join(
            f"\n[{'.'.join([*table[:2], *map(as_toml, table[2:])])}]\n{text}"
            for table, text in sorted(texts.items())
            if table[0] == section and table[1] != "columns"
        )


def _line(key: str, value: object, comment: str) -> str:
    name = key if key.isascii() and key.isidentifier() and key.islower() else as_toml(key)
    remark = "".join(c if c.isprintable() else " " for c in comment)
    return f"{name} = {as_toml(value)}  # {remark}\n"
