class Refine:
    pass
