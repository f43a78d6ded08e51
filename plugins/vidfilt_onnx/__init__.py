"""Runs a model of the user's own as a filter."""

from vidfilt import Registry, hookimpl
from vidfilt_onnx.stage import Onnx


@hookimpl
def vidfilt_register(registry: Registry) -> None:
    registry.add(Onnx)
