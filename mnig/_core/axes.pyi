from typing import Any

class Axes:
    def __init__(self, frame: Any) -> None: ...
