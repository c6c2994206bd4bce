"""Finding a firmware's variables by their C names."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ..errors import InputError, nearest_match
from . import chip
from .datatypes import Array, Constant, DataType, Member, Scalar, Struct
from .dwarf import DebugInfo, Declaration
from .variables import Variable

PointerReader = Callable[[int], int]
"""Gives the initial value of the pointer at a data-space address."""

# Kilombo's programs keep their state in one struct, and reach it through a pointer that never
# changes. Other pointers may change as the program runs, and so are not followed.
_KILOMBO_POINTER, _KILOMBO_STRUCT = "mydata", "myuserdata"
_STEP = r"(?:\.|->)([A-Za-z_]\w*)|\[(-?\d{1,9})\]"
_PATH = re.compile(rf"(?:(?P<scope>.+)::)?(?P<root>[A-Za-z_]\w*)(?P<steps>(?:{_STEP})*)")
_MOST_LISTED = 8 * chip.RAM_BYTES


@dataclass(frozen=True)
class _Place:
    """A variable, or a part of one."""

    name: str
    type: DataType
    address_bits: int
    bits: int = 0
    constant: bool = False

    def unqualified(self) -> "_Place":
        if isinstance(self.type, Constant):
            return replace(self, type=self.type.type, constant=True).unqualified()
        return self

    def member(self, member: Member) -> "_Place":
        name = f"{self.name}.{member.name}" if member.name else self.name
        address_bits = self.address_bits + member.offset_bits
        return _Place(name, member.type, address_bits, member.bits, self.constant).unqualified()

    def element(self, array: Array, index: int) -> "_Place":
        address_bits = self.address_bits + 8 * index * array.element.size
        name = f"{self.name}[{index}]"
        return _Place(name, array.element, address_bits, 0, self.constant).unqualified()

    def members(self) -> "dict[str, _Place]":
        """Map names to members, taking in those of anonymous structs and unions."""
        found = {}
        for member in self.type.members if isinstance(self.type, Struct) else ():
            place = self.member(member)
            found.update({member.name: place} if member.name else place.members())
        return found

    def variable(self) -> Variable | None:
        """Return the number here, or None if this is not a single number in RAM."""
        if not isinstance(self.type, Scalar):
            return None
        bits = self.bits or 8 * self.type.size
        address, shift = divmod(self.address_bits, 8)
        size = (shift + bits + 7) // 8
        if not (chip.RAM_START <= address <= chip.RAM_END - size and bits > 0 and size <= 8):
            return None
        if self.type.kind == "float" and (self.bits or shift):
            return None
        letter = {"float": "f", "signed": "i"}.get(self.type.kind, "u")
        dtype = np.dtype(f"<{letter}{next(n for n in (1, 2, 4, 8) if 8 * n >= bits)}")
        bits = 1 if self.type.kind == "bool" else bits
        return Variable(
            self.name, address, size, dtype, bits, shift, self.type.labels, self.constant
        )

    def leaves(self) -> Iterator[Variable]:
        if isinstance(self.type, Array):
            for index in range(self.type.length if 0 < self.type.size <= chip.RAM_BYTES else 0):
                yield from self.element(self.type, index).leaves()
        for member in self.members().values():
            yield from member.leaves()
        if variable := self.variable():
            yield variable


def find_variable(info: DebugInfo, name: str, initial_pointer: PointerReader) -> Variable:
    """Return the number that a C expression such as `a.b[1].c` names."""
    path = _PATH.fullmatch(re.sub(r"\s*(\[|\]|->)\s*", r"\1", name.strip()))
    try:
        if not path:
            raise InputError(
                "this is not the name of a variable",
                fix="Write it as in C: hops, state.count or table[2].",
            )
        declaration = _choose(info, path["root"], path["scope"])
        place = _place(info, declaration, f"{path['scope']}::" if path["scope"] else "")
        if path["steps"]:
            place = _through_kilombo_pointer(info, place, initial_pointer)
        for member, index in re.findall(_STEP, path["steps"]):
            place = _member(place, member) if member else _element(place, int(index))
        variable = place.variable()
        if variable is None:
            part = next(place.leaves(), None)
            fix = f"Name one of its parts, such as '{part.name}'." if part else ""
            raise InputError("this is not a single number", fix=fix)
    except InputError as error:
        error.file, error.key = info.name, name
        raise
    return replace(variable, name=name)


def list_variables(info: DebugInfo, initial_pointer: PointerReader) -> list[Variable]:
    """List the numbers in the user's variables, under names that `find_variable` takes."""
    places = {}
    for declaration in filter(_is_in_ram, info.declarations):
        if not declaration.in_library:
            place = _place(info, declaration, _scope_prefix(info, declaration))
            places[place.name] = _through_kilombo_pointer(info, place, initial_pointer)
    if _KILOMBO_POINTER in places:
        places.pop(_KILOMBO_STRUCT, None)
    return list(islice((leaf for p in places.values() for leaf in p.leaves()), _MOST_LISTED))


def _is_in_ram(declaration: Declaration) -> bool:
    return chip.RAM_START <= (declaration.address or 0) - chip.ELF_DATA_OFFSET < chip.RAM_END


def _candidates(info: DebugInfo, name: str, scope: str | None) -> list[Declaration]:
    """Return the variables that a name most likely means; more than one if it is ambiguous."""

    def rank(d: Declaration) -> tuple[bool, ...]:
        # The user's own come first, even if optimised away, unless they are mere locals.
        is_local = bool(d.function) and d.address is None
        return is_local, d.in_library, not d.is_global, bool(d.function), not _is_in_ram(d)

    named = [d for d in info.declarations if d.name == name]
    named = [d for d in named if scope is None or scope in _scopes(d)]
    best = min(map(rank, named), default=None)
    # A global that a header defines is described by every file that includes it.
    return list({d.address: d for d in named if rank(d) == best}.values())


def _scopes(declaration: Declaration) -> list[str]:
    if declaration.function:
        return [declaration.function, f"{declaration.file}::{declaration.function}"]
    return [declaration.file]


def _scope_prefix(info: DebugInfo, declaration: Declaration) -> str:
    """Return the shortest qualifier that singles a variable out."""
    for scope in (None, *_scopes(declaration)):
        if [d.address for d in _candidates(info, declaration.name, scope)] == [declaration.address]:
            break
    return f"{scope}::" if scope else ""


def _choose(info: DebugInfo, name: str, scope: str | None) -> Declaration:
    candidates = _candidates(info, name, scope)
    if not candidates:
        raise _unknown(info, f"{scope}::{name}" if scope else name)
    if len(candidates) > 1:
        choices = " or ".join(f"'{_scope_prefix(info, d)}{name}'" for d in candidates)
        raise InputError("several static variables have this name", fix=f"Write {choices}.")
    chosen = candidates[0]
    if chosen.function and chosen.address is None:
        raise InputError(
            f"it is a local variable of {chosen.function}(), or a static that was optimised away",
            fix="Make it a global that is not static.",
        )
    if not chosen.address:
        raise InputError(
            "the compiler optimised this variable away",
            fix="Declare it without `static`, or as `volatile`.",
        )
    if not _is_in_ram(chosen):
        memory = "flash" if chosen.address < chip.ELF_DATA_OFFSET else "EEPROM"
        raise InputError(f"it is kept in {memory}, not in RAM")
    return chosen


def _unknown(info: DebugInfo, name: str) -> InputError:
    if not info.describes_program:
        return InputError(
            "the firmware has no debug information by which to find variables",
            fix="Build it with -gdwarf-2, or give the C source instead.",
        )
    known = [
        _scope_prefix(info, d) + d.name
        for d in filter(_is_in_ram, info.declarations)
        if not d.in_library or (d.is_global and d.name.startswith(("kilo_", "module_")))
    ]
    return InputError("the firmware has no such variable", fix=nearest_match(name, known))


def _place(info: DebugInfo, declaration: Declaration, prefix: str) -> _Place:
    address = (declaration.address or 0) - chip.ELF_DATA_OFFSET
    variable_type = info.type_at(declaration.type_offset)
    return _Place(prefix + declaration.name, variable_type, 8 * address).unqualified()


def _through_kilombo_pointer(info: DebugInfo, place: _Place, initial: PointerReader) -> _Place:
    if place.name == _KILOMBO_POINTER and isinstance(place.type, Scalar) and place.type.points_to:
        target = initial(place.address_bits // 8)
        if target:
            return _Place(place.name, info.type_at(place.type.points_to), 8 * target).unqualified()
    return place


def _member(place: _Place, name: str) -> _Place:
    members = place.members()
    if name in members:
        return members[name]
    if not members:
        raise _not_a("a struct", place)
    raise InputError(f"'{place.name}' has no member '{name}'", fix=nearest_match(name, members))


def _element(place: _Place, index: int) -> _Place:
    if not isinstance(place.type, Array):
        raise _not_a("an array", place)
    if not 0 <= index < place.type.length:
        raise InputError(f"the indices of '{place.name}' run from 0 to {place.type.length - 1}")
    return place.element(place.type, index)


def _not_a(wanted: str, place: _Place) -> InputError:
    if isinstance(place.type, Scalar) and place.type.points_to:
        return InputError(
            f"'{place.name}' is a pointer, whose target may change as the program runs",
            fix="Name the variable that it points to.",
        )
    return InputError(f"'{place.name}' is not {wanted}")
