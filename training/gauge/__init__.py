"""The noise gauge: `examples`, then `train`."""
