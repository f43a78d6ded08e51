"""How numba is to compile."""

from typing import Any

# No "nnan" or "ninf": a rule may divide by a power of zero.
OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "nsz", "reassoc", "arcp"},
    "error_model": "numpy",
    "boundscheck": False,
}
BARE_OPTIONS = OPTIONS | {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
