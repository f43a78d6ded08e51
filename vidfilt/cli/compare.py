from vidfilt.cli.options import Common


def compare(common: Common) -> None:
    raise NotImplementedError
