"""Trains the network of the refine stage. Run `scenes`, `examples` and `train`, in that order."""
