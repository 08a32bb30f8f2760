"""What a table of biases says, in words and as text. It asks nothing of the port."""

from poisson64.kernel_tests.small.bias import Biases
from poisson64.kernel_tests.small.narrowing import LEVEL, Clue, Narrowed

from ..results import Finding
from .causes import IF_UNADJUSTED

_SAID = {
    Clue.ONLY_AT_A_WALL: "It shows only at a wall, where the density drops to zero.",
    Clue.ON_SMOOTH_TARGETS: "It shows on smooth targets too, so walls are not its cause.",
    Clue.ONLY_IN_MANY_DIMS: "It shows only in many dimensions.",
    Clue.SEEN_IN_MANY_DIMS: "It was seen only in many dimensions, where even a slight error of "
    "each coordinate adds up.",
    Clue.ONLY_WITH_BOLD_STEPS: "It shows only with bold steps.",
    Clue.NOT_SEEN_WITH_BOLD_STEPS: "In {dim} dimensions it was seen with small steps, but not "
    "with bold ones.",
    Clue.WITH_SMALL_STEPS_TOO: "It shows with bold steps and with small ones.",
    Clue.NOT_IN_SINGLE_STEPS: "It is not in single steps, so something that is carried from step "
    "to step is wrong.",
    Clue.IN_SINGLE_STEPS_TOO: "It is there in calls of one step too, so the fault lies within a "
    "step.",
    Clue.NOT_IN_A_FRESH_COPY: "It is not in a fresh copy of the port, so something that an earlier "
    "call has left behind is wrong.",
}
_IF_ADAPTIVE = 'If it changes its settings between steps on purpose, declare sampler = "adaptive".'
# Where to look, for the first of these that holds.
_ADVICE = {
    Clue.NOT_IN_A_FRESH_COPY: "look for a cache, a global or a compiled function that outlives a "
    "call, and holds something of an earlier target.",
    Clue.NOT_IN_SINGLE_STEPS: "look at all that one step hands to the next: a stored density or "
    f"gradient, a momentum, a tuned setting. {_IF_ADAPTIVE}",
    Clue.ONLY_AT_A_WALL: "see what happens when a proposal has the log density -inf. It must be "
    "rejected, and not drawn again, clipped or left out of the chain.",
    Clue.ONLY_IN_MANY_DIMS: "look at each place where the dimension enters, and at how "
    "coordinates or walkers are split into groups.",
    Clue.ONLY_WITH_BOLD_STEPS: "look at what runs only when a step is large: rejections, the "
    "weights of unlikely points, and checks that end a trajectory.",
    Clue.NOT_SEEN_WITH_BOLD_STEPS: "look first at what small steps bring with them: "
    "long trajectories, the joining of sub-trees, stepping out, and any limit on those.",
}
_LOOP = "Switch parts off until the bias goes: the script measures it in a few seconds."
_FROM_THE_START = "No setting may depend on the start, as a width of 0.1·|x| would."
_COLUMNS = "Bold steps", "In between", "Small steps"


def finding_for(found: Narrowed, promises_a_markov_step: bool) -> Finding:
    clues = found.clues
    is_carried = Clue.NOT_IN_SINGLE_STEPS in clues and Clue.NOT_IN_A_FRESH_COPY not in clues
    if is_carried and promises_a_markov_step and not found.carries_a_direction:
        cause = (
            "something that is carried from step to step is wrong, such as a stored density or "
            "gradient that is out of date. The bias is gone when each step is a call of its own."
        )
        fix = (
            "renew all that is stored together with the state, so that a later step does what a "
            f"first step from there would. {_IF_ADAPTIVE}"
        )
        return Finding.of("stale-state", cause, fix)

    cause = " ".join(
        [
            "the sampler does not keep a small target.",
            *(_SAID[c].format(dim=found.whole.law.dim) for c in clues),
        ]
    )
    advice = [_ADVICE[clue] for clue in _ADVICE if clue in clues][:1]
    if not advice:
        advice = ["compare each term of a step with the method's formulas.", _FROM_THE_START]
    entries = [entry for row in found.rows if not row.shape.has_walls for entry in row.measured]
    if promises_a_markov_step and entries and all(entry.moved == 1 for entry in entries):
        advice.append(IF_UNADJUSTED)
    return Finding.of("where-small-targets", cause, " ".join([*advice, _LOOP]))


def _cell(entry: Biases | None, k: int | None = None) -> str:
    if entry is None:
        return "not run"
    if entry.outside:
        return f"{entry.outside:.0%} outside *"
    k = entry.worst if k is None else k
    mark = "*" if entry.shows(LEVEL) else " "
    return f"{entry.size[k]:+.2f} ± {entry.error[k]:.2f} {mark}"


def table_of(found: Narrowed) -> str:
    lines = [
        "The largest bias of any statistic, in its standard deviations. Being the largest, it is",
        "seldom near 0. A * marks one beyond chance, and a slight bias may lack it.",
        f"  {'Target':<12} {'Dim':>3}  " + "".join(f"{name:<17}" for name in _COLUMNS),
    ]
    for row in found.rows:
        cells = "".join(f"{_cell(entry):<17}" for entry in row.entries)
        lines.append(f"  {row.shape.name:<12} {row.dim:>3}  {cells}")
    reruns = {
        "with all steps in one call": found.whole,
        "in calls of one step": found.single,
        "in a newly loaded port": found.fresh,
    }
    lines.append("The bias of the failure, measured again:")
    for how, entry in reruns.items():
        if entry:
            lines.append(f"  {how:<29}{_cell(entry, found.failure.statistic)}")
    return "\n".join(line.rstrip() for line in lines)
