"""The method, written down as slow loops: from a recipe and its tables to one season's risk.

It follows the manual, and imports nothing of climrisk. Read `area`, `weather`, `demand`,
`supply` and `shortfall` in that order, and then `storage`. It knows the keys and the formula terms
that the generated studies draw.
"""

from tests.laws.reference.area import Case, written_out
from tests.laws.reference.shortfall import season_risk
from tests.laws.reference.storage import least_unserved

__all__ = ["Case", "least_unserved", "season_risk", "written_out"]
