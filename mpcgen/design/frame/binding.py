"""The functions that tell which limits bind. They only read what a step has left."""

from collections.abc import Iterator
from typing import NamedTuple

from ...spec.signals import ALWAYS
from ..parts import Part
from ..scaling import Scaled


class Binding(NamedTuple):
    bounds: bool
    limits: bool
    joints: bool
    disturbances: bool
    forecast: bool
    first_move_only: bool
    looks_ahead: str | None
    has_unlimited: bool
    keeps_before: bool
    has_target: bool


def binding_parts(scaled: Scaled, solver: list[Part]) -> Iterator[Part]:
    if not scaled.formulation.limits:
        return
    problem, spec = scaled.problem, scaled.problem.spec
    part = Part(
        "frame/binding",
        Binding(
            bounds=bool(scaled.bounds),
            limits=any(block.only("output") is not None for block in scaled.limits),
            joints=bool(spec.limits),
            disturbances=any(each.on_disturbances.any() for each in problem.sums),
            forecast=spec.forecast,
            first_move_only=problem.solver != "qp",
            looks_ahead={"qp": "HORIZON", "explicit": "1"}.get(problem.solver),
            has_unlimited=any(field.name == "unlimited" for part in solver for field in part.state),
            keeps_before=not problem.nmpc,
            has_target=problem.has_target,
        ),
    )
    near = 1e-4 if scaled.platform.single else 1e-6
    part.constant("BINDING_SHARE", near, "a limit binds within this part of its signal's travel")
    part.table("binding_input_span", problem.input_span, "How far each input may be expected to travel.")
    part.table("binding_output_span", problem.output_span, "How far each output may be expected to travel.")
    part.table("binding_margin", [float(s.margin) for s in spec.outputs], "Each output's margin at a target.")
    ranks = {each.limit: each.rank for each in problem.sums}
    samples = [
        1 if rank == ALWAYS or problem.solver == "explicit" else scaled.model.horizon
        for rank in ranks.values()
    ]
    part.table("binding_samples", samples, "How far along the plan each joint limit is looked at.")
    yield part
