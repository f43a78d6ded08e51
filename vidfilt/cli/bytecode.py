"""Keeps the bytecode of dataclasses' methods. Python compiles them anew in every run, for an eighth of a short job."""

import atexit
import dataclasses
import marshal
import sys
from pathlib import Path
from typing import Any

from vidfilt.native import code_store

_MOST = 2000  # pieces of code, as a plugin may make classes without end


def keep_for_dataclasses() -> None:
    place = Path(__file__), f"dataclasses.{sys.implementation.cache_tag}", f"{sys.version}\0".encode()
    known: dict[str, bytes] = marshal.loads(saved) if (saved := code_store.load(*place)) else {}
    count = len(known)

    def run(text: Any, *scopes: Any, **options: Any) -> None:
        if type(text) is str and text not in known and len(known) < _MOST:
            known[text] = marshal.dumps(compile(text, "<string>", "exec", dont_inherit=True))
        exec(marshal.loads(known[text]) if text in known else text, *scopes, **options)

    def save() -> None:
        if len(known) > count:
            code_store.save(*place, marshal.dumps(known))

    vars(dataclasses)["exec"] = run  # that module finds this before the built-in one
    atexit.register(save)
