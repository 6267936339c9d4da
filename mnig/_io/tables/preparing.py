"""Compensation and transformation: what was asked for, and what that comes to for some files."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mnig._base.checks import Array, positive
from mnig._io.tables import scales
from mnig._io.tables.scales import COFACTORS, FLOW, MASS, TRANSFORMED, Scale
from mnig._io.tables.sheet import Sheet
from mnig._io.tables.spillover import (
    INSTEAD,
    Spillover,
    already_compensated,
    compensated,
    spillover_in,
)

TRANSFORMS = ("auto", "logicle", "arcsinh", "none")
OTHERS = ""  # the name under which a cofactor is that of the channels not named


class Treatment(NamedTuple):
    """What the defaults make of one file. The files of a study must agree."""

    kind: str | None
    compensated: bool

    def __str__(self) -> str:
        state = "with" if self.compensated else "without"
        return f"{self.kind or 'a plain table'} {state} compensation"


@dataclass(frozen=True)
class Preparation:
    compensate: bool | None = False  # None: if a raw file has a matrix
    spillover: Spillover | None = None  # in place of each file's own
    transform: str = "none"
    cofactors: Mapping[str, float] = field(default_factory=dict)
    arcsinh: float | None = None  # the cofactor of every column, signal or not
    scales: list[Scale] | None = None  # each column's, once they are settled

    @classmethod
    def asked(
        cls,
        usual: bool,
        compensate: bool | None,
        spillover: Spillover | None,
        transform: str | None,
        cofactors: Mapping[str, float],
        arcsinh: float | None,
    ) -> "Preparation":
        """`usual` says whether raw files are prepared unless the user says otherwise."""
        if spillover and compensate is False:
            raise ValueError("--spillover and --no-compensate conflict. Leave one out.")
        if arcsinh is not None and (transform or cofactors):
            raise ValueError(
                "--arcsinh is for every column, so it conflicts with --transform and --cofactor."
            )
        if cofactors and transform not in (None, "auto", "arcsinh"):
            raise ValueError(f"--cofactor is for arcsinh, but --transform is {transform}.")
        return cls(
            bool(spillover) or (compensate if usual else bool(compensate)),
            spillover,
            "arcsinh" if cofactors else transform or ("auto" if usual and not arcsinh else "none"),
            {name: positive("--cofactor", value) for name, value in cofactors.items()},
            None if arcsinh is None else positive("--arcsinh", arcsinh),
        )

    @classmethod
    def saved(cls, metadata: dict[str, Any], d: int) -> "Preparation":
        if not (own := metadata.get("preparation")):
            return cls(arcsinh=metadata.get("arcsinh"))
        try:
            sizes = {"arcsinh": 2, "logicle": 5}
            found = [s and [s[0], *map(float, s[1:])] for s in own["scales"]]
            if len(found) != d or any(s and (len(s) != sizes[s[0]] or s[1] <= 0) for s in found):
                raise ValueError
            given = own["spillover"] and Spillover(*own["spillover"])
            return cls(bool(own["compensate"]), given, scales=found)
        except (KeyError, IndexError, TypeError, ValueError):
            raise ValueError("The saved result's metadata has a damaged `preparation`.") from None

    def metadata(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("compensate", "spillover", "scales")}
        needed = self.compensate or (any(self.scales or ()) and not self.arcsinh)
        return {"arcsinh": self.arcsinh} | ({"preparation": own} if needed else {})

    def unmixed(self, sheet: Sheet, X: Array, used: list[int]) -> tuple[Array, Treatment]:
        """Compensate one file's `used` columns, X, as far as that is wanted."""
        guessing = self.compensate is None or self.transform in ("auto", "arcsinh")
        kind, matrix = scales.kind_of(sheet) if guessing else None, self.spillover
        if self.compensate is None and kind in (FLOW, MASS):
            done = already_compensated(sheet)
            matrix = None if done else spillover_in(sheet)
            if kind == FLOW and not matrix:
                why = "the channels are named as compensated" if done else "there is no matrix"
                sheet.notes.append(f"No compensation was applied: {why}.")
        elif self.compensate and not (matrix := matrix or spillover_in(sheet)):
            raise ValueError(f"{sheet.path} has no spillover matrix. {INSTEAD}")
        if matrix:
            X = compensated(sheet, matrix, X, used)
            whose = "the given" if self.spillover else "the file's own"
            plain = ", which changes nothing" * np.allclose(matrix[1], np.eye(len(matrix[0])))
            sheet.notes.append(
                f"Compensated by {whose} spillover matrix of {len(matrix[0])} channels{plain}."
            )
        if kind == TRANSFORMED and self.transform == "auto":
            sheet.notes.append(
                f"No signal exceeds {scales.RAW}, so they were taken as transformed."
            )
        return X, Treatment(
            kind if self.transform == "auto" or kind == MASS else None, bool(matrix)
        )

    def settled(self, sheet: Sheet, X: Array, used: list[int], how: Treatment) -> "Preparation":
        """With a scale for each column, given the first file and the values of all."""
        transform, found = self.transform, self.scales
        if transform == "auto":
            transform = {FLOW: "logicle", MASS: "arcsinh"}.get(how.kind or "", "none")
        own = {sheet.find(name): c for name, c in self.cofactors.items() if name != OTHERS}
        others = self.cofactors.get(OTHERS, COFACTORS[MASS if how.kind == MASS else FLOW])

        def scale(k: int, j: int) -> Scale:
            if self.arcsinh or j in own:
                return ["arcsinh", self.arcsinh or own[j]]
            if transform == "none" or not scales.is_signal(sheet, j):
                return None
            return ["arcsinh", others] if transform == "arcsinh" else scales.logicle_for(X[:, k])

        found = found or [scale(k, j) for k, j in enumerate(used)]
        return replace(self, compensate=how.compensated, scales=found)
