"""The sources and sinks that plugins bring."""
