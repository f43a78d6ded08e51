"""The presets' noise estimate: a small network that tells noise from picture, place by place."""
