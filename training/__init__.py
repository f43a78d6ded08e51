"""What the shipped models are made with. See docs/models.md."""
