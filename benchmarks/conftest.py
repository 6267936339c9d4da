from collections.abc import Iterator
from typing import Any

import numpy as np
import pytest

from common import print_table


@pytest.fixture(scope="session")
def ratios(pytestconfig: pytest.Config) -> Iterator[dict[str, Any]]:
    """Collects name -> (our times, the peer's), and prints their ratios at the end."""
    times: dict[str, Any] = {}
    yield times
    with pytestconfig.pluginmanager.get_plugin("capturemanager").global_and_fixture_disabled():
        print_table(
            ["Ours; the peer", "Ours, ms", "Peer, ms", "Best ratio", "Median ratio"],
            [
                [
                    name,
                    f"{1e3 * ours.min():.4g}",
                    f"{1e3 * peer.min():.4g}",
                    f"{peer.min() / ours.min():.3g}",
                    f"{np.median(peer / ours):.3g}",
                ]
                for name, (ours, peer) in times.items()
            ],
        )
