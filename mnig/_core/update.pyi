from mnig._target import Target

class Model:
    d: int
    count: int
    def __init__(self, target: Target) -> None: ...
