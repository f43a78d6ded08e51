"""From YAML to a checked graph, and from there to a running job."""
