"""Film grain, for an AV1 encoder to put back."""
