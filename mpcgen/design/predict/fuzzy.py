"""The predictors of the fuzzy algorithms."""

from typing import NamedTuple

import numpy as np

from ...spec.checks import Array
from ..infer.grid import find_grid, grid_part
from ..infer.premises import moving_premises, premises_part
from ..infer.sets import sets_parts
from ..parts import Part
from ..scaling import Scaled
from .anchor import fuzzy_anchor
from .responses import channels_of, distinct, lead_of, memory_of
from .strips import differ_in_gain_alone, is_strip, strip_parts
from .tracks import has_few_sources, source_parts, track_parts


class Fuzzy(NamedTuple):
    grid: bool
    blended: bool
    unmeasured: bool
    strips: bool
    has_tracks: bool


class Blend(NamedTuple):
    nonlinear: bool
    forecast: bool


class Schedule(NamedTuple):
    forecast: bool


def fuzzy_predictor(scaled: Scaled) -> list[Part]:
    problem, grid, moving = scaled.problem, find_grid(scaled.problem), moving_premises(scaled.problem)
    steps = scaled.steps(memory_of(scaled) + 1).transpose(0, 2, 3, 1)
    # An output that several rules model alike is predicted once.
    foreseen = slice(scaled.inputs, None if problem.spec.forecast else scaled.inputs)
    direct = np.array([model.direct for model in problem.models]) / scaled.output_scale[:, None]
    columns, steps = (
        steps.shape[2],
        np.concatenate([steps, (steps + direct[..., None])[:, :, foreseen]], axis=2),
    )
    tracks, track_of = distinct(steps.reshape(-1, *steps.shape[2:]))
    ahead = np.pad(tracks[:, columns:], ((0, 0), (0, 0), (lead_of(scaled), 0)))
    nonlinear = any(moving[premise] for premise in (grid.premises if grid else range(len(moving))))
    length = max(problem.tuning.prediction, problem.tuning.model if problem.has_target else 0)
    reach = max(scaled.platform.rounded(length), scaled.horizon.padded) if nonlinear else 0
    rules = len(problem.models)
    firing = 2 ** len(grid.premises) if grid else rules
    channels, track_of = channels_of(scaled, tracks[:, :columns], ahead), track_of.reshape(rules, -1)
    strips, has_sources = nonlinear and is_strip(scaled, grid), has_few_sources(scaled, channels)
    # A cell's samples are taken from wherever they begin, so the last vector may reach past the end.
    overrun = scaled.platform.lanes if strips and scaled.platform.vectors else 0
    by_gains = strips and has_sources and differ_in_gain_alone(scaled, channels, track_of)
    if by_gains or (has_sources and not problem.has_target):
        parts = source_parts(scaled, channels, composes=not by_gains)
    else:
        parts = track_parts(scaled, channels)
    parts.append(premises_part(scaled, 0 if strips else reach, firing))
    parts += [
        *([grid_part(grid, scaled.platform.vectors)] if grid else sets_parts(scaled)),
        *fuzzy_anchor(scaled),
    ]
    if problem.spec.forecast:
        parts.append(Part("predict/foreseen"))
        shape = (len(tracks), steps.shape[3] - 2 + overrun)
        parts[-1].reals("foreseen", shape, "each track's free response, with the forecast added")
    if nonlinear:
        levels = _levels(scaled)
        parts.append(_rule_levels(scaled, levels, length, reach))
        if grid and strips:
            gains = (channels, track_of, levels) if by_gains else None
            parts += strip_parts(scaled, grid, reach, gains)
        else:
            parts.append(_schedule(scaled, reach))
    if problem.algorithm != "fdmc" and not strips:
        parts.append(Part("predict/blend", Blend(nonlinear, problem.spec.forecast)))
    blended, unmeasured = problem.algorithm != "fdmc", not problem.measured.all()
    part = Part("predict/fuzzy", Fuzzy(grid is not None, blended, unmeasured, strips, not by_gains))
    parts[0].table("track_of", track_of, "The track of each rule and output.")
    if blended:
        kept = scaled.horizon.padded + overrun
        free = (scaled.outputs, reach + overrun if strips else kept)
        part.reals("free", free, "the free response, from the present outputs")
        dynamic = (scaled.outputs, scaled.unknowns, kept)
        part.reals("dynamic", dynamic, "the response of each output to each move")
    return [*parts, part]


def tangent_part(scaled: Scaled) -> Part:
    """For MPC-NO."""
    part = Part("predict/fuzzy_tangent")
    part.reals("local", (len(scaled.problem.models),), "one output, as each firing rule predicts it")
    return part


def _schedule(scaled: Scaled, reach: int) -> Part:
    part, rules = (
        Part("predict/weigh_ahead", Schedule(scaled.problem.spec.forecast)),
        len(scaled.problem.models),
    )
    part.reals("schedule", (rules, reach), "the weight of each rule in use, at each sample ahead")
    part.reals("offset", (rules, scaled.outputs), "each used rule's outputs now, less the measured ones")
    part.integers("used", (), "how many rules fire anywhere on the horizon")
    part.integers("used_rule", (rules,), "the rules that fire anywhere on the horizon")
    part.integers("use_of", (rules,), "each rule's place in `used_rule`, or -1")
    return part


def _levels(scaled: Scaled) -> Array:
    """Each rule's scaled outputs, at rest at the nominal point."""
    problem, rules = scaled.problem, scaled.problem.rule_base.rules
    anchors = np.array([rule.point.v for rule in rules]) - problem.nominal.v
    levels = (np.array([rule.point.y for rule in rules]) - problem.nominal.y) / scaled.output_scale
    return levels - np.einsum("rov,rv->ro", _gains(scaled), anchors)


def _gains(scaled: Scaled) -> Array:
    return scaled.steps(scaled.problem.tuning.model)[:, -1] / scaled.column_scale


def _rule_levels(scaled: Scaled, levels: Array, length: int, reach: int) -> Part:
    part = Part("predict/rule_levels")
    part.constant("REACH", length, "how many samples the nonlinear prediction runs")
    part.constant("REACH_PADDED", reach)
    part.table("rule_level", levels, "Each rule at rest at the nominal point.")
    part.table("rule_gain", _gains(scaled), "Each rule's static gains.")
    part.reals("bias", (scaled.outputs,), "how far the rules' blend is above the present outputs")
    return part
