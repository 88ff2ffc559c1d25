"""Selections in mdtraj's language, with `protein` and its kin decided by the structure."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, listing
from .names import standard_atom, standard_residue
from .polymers import NUCLEIC, PROTEIN, WATER

if TYPE_CHECKING:
    import mdtraj

    from .structure import Structure

_WORD = re.compile(r""""(?:\\.|[^"])*"|'(?:\\.|[^'])*'|[()]|&&|\|\||[=!<>~]+|[^\s()=!<>~&|]+""")
_TAKE_NAMES = ("name", "resname", "resn", "segname", "segment_id")
_WITHIN_A_LIST = ("==", "!=", "eq", "ne", "to")
_AFTER_A_LIST = ("and", "or", "not", "lt", "le", "gt", "ge", *"()&|=!<>")
_CLASS = re.compile(r"atom\.(?:residue\.)?is_(protein|nucleic|water|backbone|sidechain)\b")
_BACKBONE = ("N", "CA", "C", "O")
# The keyword that stands for each attribute of an atom.
_KEYWORDS = {"residue.name": "resname", "residue.index": "resid", "residue.chain.index": "chainid"}
_KEYWORDS |= {"element.symbol": "element", "segment_id": "segname"}


def matching(structure: Structure, selection: str) -> tuple[NDArray[np.int64], list[str]]:
    """The ascending indices of the selected atoms, and the parts of the selection that match none."""
    topology = structure.topology
    condition = translated(topology, selection, _quoted(selection))
    names = {kind: _members(structure, kind).tolist() for kind in _CLASS.findall(condition)}

    def answers(code: str) -> Iterator[Any]:
        return answered(topology, selection, _CLASS.sub(r"\1[atom.index]", code), names)

    indices = np.flatnonzero(list(answers(condition)))
    parts = _parts(ast.parse(condition, mode="eval").body, negated=False)
    return indices, list(dict.fromkeys(words for words, code in parts if not any(answers(code))))


def translated(topology: mdtraj.Topology, selection: str, text: str) -> str:
    """mdtraj's Python expression for `text`, which stands for `selection`."""
    try:
        return topology.select_expression(text).partition(" if ")[2].removesuffix("]")
    except Exception as error:
        raise _invalid(selection) from error


def answered(topology: mdtraj.Topology, selection: str, code: str, names: dict[str, Any]) -> Iterator[bool]:
    """Whether `code` holds, atom by atom."""
    try:
        for answer in map(eval(f"lambda atom: {code}", {"re": re, **names}), topology.atoms):
            # `Topology.select` takes any value as a truth, so that a bare "name" would match every atom.
            if not isinstance(answer, bool | np.bool_):
                raise TypeError(f"{answer!r} is neither true nor false")
            yield bool(answer)
    except Exception as error:  # The selection is run as Python, so any error can come of it.
        raise _invalid(selection) from error


def _invalid(selection: str) -> InputError:
    return InputError(
        f"The selection {selection!r} is not valid. Use mdtraj's selection language, as in 'name CA', "
        "'resname LIG' or 'protein and resSeq 10 to 40', and quote it on the command line."
    )


def _quoted(selection: str) -> str:
    """With quotes around names. mdtraj would read 36H as 36 and H, and refuse C1' and Na+."""
    in_list = False

    def quote(match: re.Match[str]) -> str:
        nonlocal in_list
        word = match[0]
        if word in _WITHIN_A_LIST or word[0] in "'\"":
            return word
        if word in _AFTER_A_LIST or word[0] in _AFTER_A_LIST:
            in_list = False
        elif in_list:
            return repr(word)
        else:
            in_list = word in _TAKE_NAMES
        return word

    return _WORD.sub(quote, selection)


def _members(structure: Structure, kind: str) -> NDArray[np.bool_]:
    """Which atoms one of mdtraj's keywords stands for."""
    members = structure.kinds[structure.residues] == {"nucleic": NUCLEIC, "water": WATER}.get(kind, PROTEIN)
    if kind in ("backbone", "sidechain"):
        for index in np.flatnonzero(members).tolist():
            # mdtraj renames atoms such as HN and OT1 only in the residues that it knows.
            name = structure.topology.atom(index).name
            name = name if name in ("O1", "H1") else standard_atom("UNK", name)
            members[index] = name in _BACKBONE if kind == "backbone" else name not in (*_BACKBONE, "H", "HA")
    return members


def _parts(node: ast.expr, negated: bool) -> Iterator[tuple[str, str]]:
    """The conditions that ought to match some atom, each in words and as code."""
    code = ast.unparse(node)
    match node:
        case ast.BoolOp(values=values):
            for value in values:
                yield from _parts(value, negated)
        case ast.UnaryOp(operand=operand):
            yield from _parts(operand, not negated)
        case _ if negated and (_CLASS.fullmatch(code) or "atom.element" in code):
            return  # "not water" and "not element H" are often written just in case.
        case ast.Compare(left=ast.Attribute() as field, ops=[ast.In()], comparators=[ast.List(elts=values)]):
            for value in values:
                yield from _parts(ast.Compare(field, [ast.Eq()], [value]), negated)
        case ast.Compare(left=field, ops=[ast.Eq()], comparators=[ast.Constant(value=constant)]):
            yield f"{_in_words(ast.unparse(field))} {constant!s}", code
        case ast.Compare(left=ast.Constant(value=low), comparators=[field, ast.Constant(value=high)]):
            yield f"{_in_words(ast.unparse(field))} {low!s} to {high!s}", code
        case ast.Compare(left=ast.Call(args=[pattern, field])):
            yield f"{_in_words(ast.unparse(field))} =~ {ast.unparse(pattern)}", code
        case ast.Compare() | ast.Attribute():
            yield _in_words(code), code


def _in_words(code: str) -> str:
    return re.sub(
        r"atom\.([\w.]+)", lambda m: _KEYWORDS.get(m[1], m[1].rpartition(".")[2].removeprefix("is_")), code
    )


def advice(structure: Structure, parts: list[str]) -> str:
    """What to write in place of the `parts` that match nothing."""
    residues = list(structure.topology.residues)
    names = dict.fromkeys(residue.name for residue in residues)
    for keyword, _, value in (part.partition(" ") for part in parts):
        if keyword == "resname" and standard_residue(value) in names:
            return f"{value} is read as {standard_residue(value)}: write that."
        if keyword == "name" and (others := {standard_atom(name, value) for name in names} - {value}):
            return f"{value} is read as {' or '.join(sorted(others))}: write that."
        if keyword in ("name", "resname") and "*" in value:
            return f"A pattern is written as in {keyword} =~ 'H.*'."
        if keyword == "segname":
            return f"Its segments are {listing(dict.fromkeys(repr(each.segment_id) for each in residues))}."
        if keyword in ("resSeq", "resid"):
            numbers = [residue.resSeq for residue in residues]
            return f"resSeq runs from {min(numbers)} to {max(numbers)}, resid from 0 to {len(residues) - 1}."
        if keyword == "chainid":
            return f"chainid is a number from 0 to {structure.topology.n_chains - 1}."
    return f"Its residues are {listing(names, 30)}. Check the names and their case."
