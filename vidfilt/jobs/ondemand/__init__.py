"""Any frame of a pipeline's result, as a whole run would give it."""
