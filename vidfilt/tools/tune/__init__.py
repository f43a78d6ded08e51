"""The page of `vidfilt tune`, and what it is served from."""
