"""The sum of any number of signals."""

from collections.abc import Sequence

from .. import roles
from .._framework.declaration import Declaration, equation
from .._framework.node import node_of


@equation("total")
def total(terms: Sequence[float]) -> float:
    """The sum. It is written out, so that plain Python, compiled code and C add in the same order."""
    result = 0.0
    for term in terms:
        result += term
    return result


CURRENT_SUM = node_of(Declaration([total], inputs={"terms": "A"}, outputs={"total": "A"}, roles=[roles.Sum()]))
