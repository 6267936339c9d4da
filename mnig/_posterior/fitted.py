"""What every result knows of the rows that it was fitted to."""

from dataclasses import dataclass, field
from typing import Any

from mnig._base.checks import Names
from mnig._data.convert import as_table
from mnig._data.table import Table
from mnig._model.predict import Grouping, joined, most_probable


class RowsUnavailable(ValueError):
    """The fitted rows are needed, but are gone or have changed."""


@dataclass(eq=False)
class Fitted:
    n: int
    d: int
    names: Names
    fingerprint: str
    missing: bool  # whether rows may have missing cells
    n_jobs: int | None
    table: Table | None
    notes: list[str]
    metadata: dict[str, Any] = field(default_factory=dict)

    def rows(self, purpose: str, X: Any = None) -> Table:
        """The rows that were fitted, given again as X or still held, checked to be the same."""
        table = self.table if X is None else as_table(X, self.names, self.d, self.missing)
        if table is None:
            raise RowsUnavailable(f"A loaded fit does not hold its data. {purpose}")
        if (X is not None or not table.owned) and (
            table.n != self.n or table.fingerprint(self.n_jobs) != self.fingerprint
        ):
            cause = f"it has {table.n:,} rows, not {self.n:,}"
            if table.n == self.n:
                cause = "some values or their order differ"
            raise RowsUnavailable(f"X is not the data that was fitted: {cause}. {purpose}")
        return table

    def new_rows(self, X: Any, missing: bool = False) -> Table:
        table = as_table(X, self.names, self.d, missing or self.missing)
        table.scan(self.n_jobs)
        return table

    def of_fitted_rows(self, what: str, kept: dict[Any, Any], predictor: Grouping) -> Any:
        """The "labels" or "probabilities" of the fitted rows, computed once and `kept`."""
        name = predictor.name(what)
        if name not in kept and "probabilities" in kept:
            shares = joined(kept["probabilities"], predictor.members)
            kept[name] = most_probable(shares) if what == "labels" else shares
        elif name not in kept:
            table = self.rows(f"For its {what}, call predict or predict_proba on the data.")
            kept[name] = predictor.apply(what, table, self.n_jobs)
        return kept[name]
