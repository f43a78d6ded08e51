"""Runs a network with ONNX Runtime, offline and on the calling thread."""

import os
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from vidfilt.core.errors import VidfiltError

CPU = "CPUExecutionProvider"


class Model:
    """An ONNX file, which is opened on first use. Call it with its inputs by name, to get its outputs in order.

    A call uses one thread, so that results do not depend on how many there are. Many threads may call at once.
    """

    def __init__(self, path: str | os.PathLike[str], providers: Sequence[str] = (CPU,)) -> None:
        self.path, self.providers = Path(path), tuple(providers)
        self._session: Any = None
        self._lock = threading.Lock()

    def __call__(self, **inputs: NDArray[Any]) -> list[NDArray[Any]]:
        return list(self._opened().run(None, inputs))

    def _opened(self) -> Any:
        with self._lock:
            if self._session is None:
                self._session = self._open()
            return self._session

    def _open(self) -> Any:
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # the import alone would store an identifier of this device
        import onnxruntime

        if not self.path.is_file():
            raise VidfiltError(f"the model {self.path} is missing. If it came with a package, install that again.")
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        try:
            return onnxruntime.InferenceSession(self.path, options, list(self.providers))
        except Exception as error:  # its errors share no base class
            cause = str(error).strip().splitlines()[0].rpartition(" : ")[2]
            raise VidfiltError(f"the model {self.path} is damaged, or is no ONNX model: {cause}") from error
