"""The web dashboard.

A source (`local`, `slots`, `observer`) writes to a `PageState` from the market's thread. The server
has a thread of its own, and browsers poll it, so nothing is ever queued for one.
"""

from peerwatt.dashboard.access import Access
from peerwatt.dashboard.live import Dashboard

__all__ = ["Access", "Dashboard"]
