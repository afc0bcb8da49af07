"""A run's results on disk: one JSON file for each job, written whole or not at all."""

import json
import os
from collections.abc import Hashable
from pathlib import Path
from typing import Any

from bayes_panels.errors import InputError
from bayes_panels.many.identity import digest, label_text
from bayes_panels.many.jobs import Record
from bayes_panels.storage.atomic import write_atomically

MANIFEST, FORMAT = "bayes-panels-run.json", 1
WAY_OUT = "Give the same ones to resume it, or name another folder."


class Folder:
    def __init__(self, path: str | os.PathLike) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"`folder` must be a path; got {path!r}.")
        self.path = Path(path).expanduser().absolute()
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{path} is a file. Many results need a folder: name a new one, or one to resume.")
        self._manifest = _read(self.path / MANIFEST)
        if (self.path / MANIFEST).exists() and (
            self._manifest.get("format") != FORMAT or not isinstance(self._manifest.get("seed"), int)
        ):
            raise InputError(f"{self.path / MANIFEST} is damaged or from another version. Name another folder.")

    @property
    def seed(self) -> int | None:
        return self._manifest.get("seed")

    def claim(self, settings: str, seed: int) -> None:
        """Start a run here, or check that the one here is the same."""
        if self._manifest and self.seed != seed:
            raise InputError(
                f"{self.path} holds a run with seed {self.seed}, not {seed}. Give that seed, or name another folder."
            )
        if self._manifest and self._manifest.get("settings") != settings:
            raise InputError(f"{self.path} holds a run with another model or other settings. {WAY_OUT}")
        self._write(self.path / MANIFEST, {"format": FORMAT, "seed": seed, "settings": settings})

    def holds(self, label: Hashable) -> str | None:
        """Return the digest of what the job was given, or None if it has not run, failed, or left a damaged file."""
        stored = _read(self._file(label))
        whole = {"given", "value", "error", "seed", "seconds"} <= stored.keys()
        return stored["given"] if whole and stored["error"] is None else None

    def load(self, label: Hashable) -> Record:
        stored = _read(self._file(label))
        return Record(label, stored["value"], None, stored["seed"], stored["seconds"], resumed=True)

    def save(self, record: Record, given: str) -> None:
        facts = {name: getattr(record, name) for name in ("seed", "seconds", "error", "value")}
        self._write(self._file(record.label), {"label": label_text(record.label), "given": given, **facts})

    def _file(self, label: Hashable) -> Path:
        """Name the file by a digest, since a label may hold slashes, be long, or differ from another only by case."""
        return self.path / "results" / f"{digest(label_text(label))}.json"

    def _write(self, path: Path, content: dict[str, Any]) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, json.dumps(content).encode())
        except OSError as error:
            raise InputError(f"Cannot write in {self.path}: {error.strerror}. Mend that, or name another.") from None


def _read(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}
