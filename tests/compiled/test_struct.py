"""The controller's struct, as a reader of the header sees it."""

import re

import pytest
from support import platform

from benchmarks.cases import example
from mpcgen.design.controller import design_controller
from mpcgen.resolve import resolve


@pytest.mark.parametrize("name", ["wood_berry", "ph_a", "heated_zone", "evaporator"])
def test_each_member_of_the_struct_has_a_comment_of_its_own(name):
    """The members are sorted by size, so no comment may lean on its neighbour's."""
    state = design_controller(resolve(example(name)), platform("float32", True)).state
    leaning = r"(likewise|which|work space)$|(its|their|the same|those|that) "
    assert [field.name for field in state if re.match(leaning, field.comment)] == []
    assert len({field.comment for field in state}) == len(state)
