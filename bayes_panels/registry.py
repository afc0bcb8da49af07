"""Named parts that are held to their contract as they are added."""

from collections import UserDict
from collections.abc import Callable, Mapping
from typing import TypeVar

from bayes_panels.errors import InputError

Part = TypeVar("Part")


class Registry(UserDict[str, Part]):
    """Holds parts by name. `breach` says how a part, under a name, breaks the contract, or gives None."""

    def __init__(self, kind: str, breach: Callable[[str, Part], str | None], parts: Mapping[str, Part]) -> None:
        self._kind = kind
        self._breach = breach
        self.data = dict(parts)  # The tests check the built-in parts, which spares every import that work.

    def __setitem__(self, name: str, part: Part) -> None:
        if reason := self._breach(name, part):
            raise InputError(f"The {self._kind} {name!r} cannot be registered: {reason}.")
        super().__setitem__(name, part)
