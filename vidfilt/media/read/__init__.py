"""From a file, a pipe or a URL to a clip."""
