"""Runs several chains of filters on the same frames, scores them, and reports."""
