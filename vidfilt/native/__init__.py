"""Threads, compiling and running models."""
