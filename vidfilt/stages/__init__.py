"""What an author subclasses, and the registry."""
