"""From a clip, and the rest of its source, to a file or a pipe."""
