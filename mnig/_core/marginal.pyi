from mnig._base.checks import Array
from mnig._core.coordinates import Coordinates
from mnig._core.row_pass import Source
from mnig._core.update import Model

class Marginal(Coordinates):
    def __init__(self, model: Model, source: Source) -> None: ...
    def gradients(self, template: Array, places: Array) -> tuple[Array, Array]: ...
