"""Puts the package, which lies outside this folder, into wordsight-slim's wheel and source archive."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class SharedCode(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        here = Path(self.root)
        if version == "editable":  # it points at the clone instead
            return
        root = here if (here / "wordsight").is_dir() else here.parent  # an unpacked source archive has its own copy
        build_data["force_include"][str(root / "wordsight")] = "wordsight"
        build_data["force_include"][str(root / "LICENSE")] = (
            "wordsight/LICENSE" if self.target_name == "wheel" else "LICENSE"
        )
