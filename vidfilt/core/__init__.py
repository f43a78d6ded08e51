"""Frames, formats, clips and the notes that frames carry."""
