from mnig._base.checks import Array

def join_groups(
    points: Array, labels: Array, count: int, known: Array | int, samples: Array | None
) -> tuple[Array, Array, Array]: ...
