"""Draws the README's picture: fuzzy against linear control of the polymer reactor."""

from matplotlib.figure import Figure

from mpcgen import simulate
from mpcgen.build import scratch_controller

from . import cases, publishing


def main() -> None:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    axes = figure.subplots()
    for algorithm, label, colour in (("dmc", "linear DMC", "C1"), ("fdmc-npl", "fuzzy, FDMC-NPL", "C0")):
        spec = cases.example("polymer", algorithm)
        run = simulate(spec, controller=scratch_controller(spec))
        axes.plot(run.time, run.y, colour, label=label, linewidth=2)
    axes.step(run.time, run.setpoint, "k--", where="post", linewidth=1, label="set-point")
    axes.set(xlabel="time, h", ylabel="molar mass, kg/kmol")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(publishing.DOCS / "fuzzy_against_linear.png", dpi=100)


if __name__ == "__main__":
    main()
