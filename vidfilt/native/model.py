"""Runs a network with ONNX Runtime, offline and on the calling thread."""

import os
import re
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from numpy.typing import NDArray

from vidfilt.native.errors import VidfiltError
from vidfilt.native.model_file import data_files

_SUFFIX = "ExecutionProvider"
_ALIASES = {"directml": "dml"}


class Tensor(NamedTuple):
    """An input or an output of a model."""

    name: str
    shape: tuple[int | None, ...]  # None: any size
    kind: str  # such as "tensor(float)"


class Model:
    """An ONNX file, which is opened on first use. Call it with its inputs by name, to get its outputs in order.

    A call uses one thread, so that results do not depend on how many there are. Many threads may call at once.
    `providers` are ONNX Runtime's, by their names or as "cpu", "cuda", "coreml" or "directml". One that cannot be used
    is an error.
    """

    def __init__(self, path: str | os.PathLike[str], providers: Sequence[str] = ("cpu",)) -> None:
        self.path, self.providers = Path(path), tuple(providers)
        self.files: list[Path] = []  # once it is open: the model's own, and those of its weights
        self._session: Any = None
        self._lock, self._turn = threading.Lock(), threading.Lock()

    def __call__(self, /, **inputs: NDArray[Any]) -> list[NDArray[Any]]:
        session = self.open()._session
        try:
            if "dml" not in map(_short, self.providers):
                return list(session.run(None, inputs))
            with self._turn:  # DirectML takes one call at a time
                return list(session.run(None, inputs))
        except Exception as error:  # ONNX Runtime's errors share no base class
            shapes = " and ".join(str(each.shape) for each in inputs.values())
            raise VidfiltError(f"the model {self.path} failed on an input of {shapes}: {_cause(error)}") from error

    @property
    def inputs(self) -> list[Tensor]:
        return list(map(_tensor, self.open()._session.get_inputs()))

    @property
    def outputs(self) -> list[Tensor]:
        return list(map(_tensor, self.open()._session.get_outputs()))

    def open(self) -> Self:
        """Open it now, so that a fault shows before the work starts."""
        with self._lock:
            if self._session is None:
                self._session = self._new_session()
        return self

    def _new_session(self) -> Any:
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # the import alone would store an identifier of this device
        import onnxruntime

        if not self.path.is_file():
            raise VidfiltError(f"the model {self.path} is missing. If it came with a package, install that again.")
        # Azure's provider sends the work to a server.
        installed = {_short(each): each for each in onnxruntime.get_available_providers() if _short(each) != "azure"}
        if missing := [each for each in self.providers if _short(each) not in installed]:
            raise VidfiltError(
                f"the provider '{missing[0]}' is not installed: this ONNX Runtime has {', '.join(installed)}. "
                "Replace the onnxruntime package with a build that has it, such as onnxruntime-gpu for CUDA."
            )
        self.files = [self.path, *data_files(self.path)]
        wanted, options = [installed[_short(each)] for each in self.providers], onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_mem_pattern = False  # it would keep a plan and memory for each size of tile
        options.log_severity_level = 4
        try:
            session = onnxruntime.InferenceSession(self.path, options, wanted, enable_fallback=False)
        except Exception as error:
            raise VidfiltError(
                f"the model {self.path} is damaged, or is no ONNX model that can run here: {_cause(error)}"
            ) from error
        session.disable_fallback()
        if failed := [each for each in wanted if each not in session.get_providers()]:
            raise VidfiltError(f"the provider '{_short(failed[0])}' could not start. Check its driver and libraries.")
        return session


def _short(provider: str) -> str:
    name = provider.lower().removesuffix(_SUFFIX.lower())
    return _ALIASES.get(name, name)


def _tensor(port: Any) -> Tensor:
    return Tensor(
        port.name, tuple(size if isinstance(size, int) and size > 0 else None for size in port.shape), port.type
    )


def _cause(error: Exception) -> str:
    """On one line, without the error's code and the place in ONNX Runtime's source."""
    words = " ".join(str(error).split()).rpartition("Status Message: ")[2]
    return re.sub(r"^\[ONNXRuntimeError\] : \d+ : \w+ : |\S+\.(cc|h):\d+ .*?\)( const)? ", "", words)[:300]
