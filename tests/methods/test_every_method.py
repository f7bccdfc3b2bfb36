from pkgutil import resolve_name

import pytest
from families import ALL_METHODS, EXAMPLES, FAMILIES, check_method_on_family

from dffp_mpi.models.base import Kind
from dffp_mpi.models.registry import KINDS, WITH_OWN_GRAPH


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("method", ALL_METHODS)
def test_method_reaches_the_central_solution(method, family):
    check_method_on_family(method, family)


def test_every_kind_has_an_example():
    assert {kind for kind, _ in EXAMPLES.values()} == set(KINDS) - {"python"}


def test_the_registry_knows_which_kinds_bring_a_graph():
    assert set(WITH_OWN_GRAPH) == {kind for kind in KINDS if resolve_name(KINDS[kind]).graph is not Kind.graph}
