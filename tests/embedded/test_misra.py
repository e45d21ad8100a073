"""cppcheck's MISRA addon finds nothing that docs/reference/misra.md does not list."""

import re

import pytest
from embedded_support import ROOT, example, need_debian, succeed, write_package
from random_specs import fuzzy_spec, ode_spec

from benchmarks.masses import masses

# Between them they have each solver, each kind of predictor and inference, and the target stage.
SPECS = {
    "analytic": lambda: example("cstr"),
    "linear qp": lambda: example("tank", preview=True),
    "fuzzy grid with economics": lambda: example("ph_a", model_horizon=20),
    "mpc-no with smooth sets": lambda: fuzzy_spec(2, "mpc-no", smooth=True),
    "nmpc on equations": lambda: ode_spec(7),
    "stagewise": lambda: masses(4, 24),
    "tariffs": lambda: example("heat_pump"),
    "nmpc on rules": lambda: example("exothermic"),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", SPECS)
def test_every_reported_rule_is_a_listed_deviation(kind, tmp_path):
    need_debian("cppcheck")
    spec = SPECS[kind]()
    report = succeed(
        *("cppcheck", "--addon=misra", "--std=c99", "--platform=unix32", "--quiet"),
        *("-D__GNUC__=12", "--template={id} {file}:{line}", f"{spec.name}.c"),
        cwd=write_package(spec, tmp_path),
    )
    listed = re.findall(
        r"^\| (\d+\.\d+) \|", (ROOT / "docs/reference/misra.md").read_text(encoding="utf-8"), re.M
    )
    findings = [line.removeprefix("misra-c2012-") for line in report.splitlines()]
    assert any(line.startswith("19.2 ") for line in findings), "the addon did not run"
    assert [line for line in findings if line.split()[0] not in listed] == []
