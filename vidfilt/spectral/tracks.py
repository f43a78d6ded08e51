"""Blocks that follow motion."""
