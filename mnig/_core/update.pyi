from typing import Any

class Model:
    d: int
    count: int
    def __init__(self, target: Any) -> None: ...
