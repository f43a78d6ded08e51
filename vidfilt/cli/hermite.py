from vidfilt.cli.options import Common


def hermite_pack(common: Common) -> None:
    raise NotImplementedError


def hermite_unpack(common: Common) -> None:
    raise NotImplementedError
