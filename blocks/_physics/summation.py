"""The sum of any number of signals."""

from collections.abc import Sequence

from .._framework.declaration import Declaration, equation
from .._framework.node import node_of


@equation("total")
def total(terms: Sequence[float]) -> float:
    result = 0.0
    for term in terms:
        result += term
    return result


CURRENT_SUM = node_of(Declaration([total], inputs={"terms": "A"}, outputs={"total": "A"}))
