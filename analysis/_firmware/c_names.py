"""From a user's names to identifiers that are legal and distinct in C99, in C++ and in the Python of `entries.py`."""

import itertools
import keyword
import re
from collections.abc import Iterable

from .arithmetic import LIBRARY
from .c_format import spell_symbols

_KEYWORDS = """alignas alignof and_eq asm auto bitand bitor bool case catch char char8_t char16_t char32_t co_await
co_return co_yield compl concept const const_cast consteval constexpr constinit decltype default delete do double
dynamic_cast enum explicit export extern false float friend goto inline int long mutable namespace new noexcept not_eq
nullptr operator or_eq private protected public register reinterpret_cast requires restrict short signed sizeof static
static_assert static_cast struct switch template this thread_local throw true typedef typeid typename typeof union
unsigned using virtual void volatile wchar_t xor xor_eq"""
# The macros and types that <math.h> or a compiler may define.
_PREDEFINED = """NAN INFINITY NULL MAXFLOAT HUGE AVR double_t errno far float_t fpclassify i386 isgreater isgreaterequal
isinf isless islessequal islessgreater isnormal issubnormal isunordered iszero linux math_errhandling near signbit
unix"""
_PREDEFINED_FAMILIES = re.compile(r"(M|FP|MATH|HUGE|FLT|DBL|LDBL)_[A-Z0-9_]*[A-Z0-9][fl]?|SNAN[FL]?")
# The header may call any of these, and some C libraries define expf as exp. Its own min and max have a prefix.
_FUNCTIONS = {name + suffix for name in set(LIBRARY.values()) - {"min", "max"} for suffix in ("", "f")}
_RESERVED = {*_KEYWORDS.split(), *_PREDEFINED.split(), *_FUNCTIONS, *keyword.kwlist}


def identifier(name: str) -> str:
    """A legal identifier that resembles a name. Two names may give the same one; `Namespace` keeps them apart."""
    name = re.sub(r"[^\x00-\x7f]", lambda found: f"u{ord(found[0]):x}", spell_symbols(name))
    name = re.sub(r"\W", "_", name)
    if re.match(r"$|\d|_[A-Z_]", name):  # C keeps _X and __x for itself
        name = f"x{name}"
    if name in _RESERVED or _PREDEFINED_FAMILIES.fullmatch(name):
        name = f"{name}_"
    return name


class Namespace:
    """The identifiers that are in use in one scope."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self.taken = set(taken)

    def add(self, name: str) -> str:
        """A new identifier for a name. It has a number after it if the plain one is taken."""
        numbered = (f"{name}_{k}" for k in itertools.count(2))
        candidates = map(identifier, itertools.chain([name], numbered))
        new = next(candidate for candidate in candidates if candidate not in self.taken)
        self.taken.add(new)
        return new

    def add_exactly(self, name: str) -> str:
        """The identifier for a name by which the user's code will know it.

        A number after such a name would leave the user to guess which drive is which, so a collision is an error.
        """
        if identifier(name) in self.taken:
            raise ValueError(
                f"{name!r} would be {identifier(name)} in C, which another name already is; "
                "rename the drive, bank or signal that it comes from"
            )
        return self.add(name)
