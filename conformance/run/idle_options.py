"""Options that have no effect on this run. Scripts may rely on that, so they only earn a note."""

from collections import Counter
from collections.abc import Iterator

from poisson64.adapters import is_python

from ..harness.lab import Lab

_EMPTY = {
    "python": "the port ran under the suite's own interpreter",
    "xfail": "no failure is excused",
    "require": "no operation is required",
}


def idle_options(lab: Lab) -> Iterator[str]:
    options, info = lab.options, lab.info
    is_empty = {
        "python": options.python == "",
        "xfail": options.xfail == "",
        "require": bool(options.require) and not options.required,
    }
    yield from (f"--impl-{n} is empty, so {_EMPTY[n]}." for n in _EMPTY if is_empty[n])

    of_a_process = {
        "--impl-timeout": options.timeout,
        "--impl-startup-timeout": options.startup_timeout,
        "--impl-jobs": options.jobs > 1,
    }
    idle = " and ".join(name for name, value in of_a_process.items() if value)
    if idle and not lab.live:
        yield f"{idle} had no effect: saved outputs need no calls."
    elif idle and lab.copies.first.connection.runs_here:
        yield (
            f"{idle} had no effect. The port ran in this process, as one copy: no time-out or "
            "crash is caught. For those, name its file or module, without --impl-in-process."
        )
    if options.in_process and options.port is None and not is_python(options.impl):
        yield "--impl-in-process had no effect: it is for Python ports."

    values = dict(options.option)
    for key, count in Counter(key for key, _ in set(options.option)).items():
        if count > 1:
            yield f"--impl-option gives {key} twice. The last value counts: {values[key]}."
    has_sampler = lab.offers("sample")
    needs = {
        "sampler": (has_sampler, "a sampler"),
        "walkers": (has_sampler and bool(info.walkers), "sampler=ensemble"),
        "step_size": (info.sampler == "unadjusted", "sampler=unadjusted"),
        "proposal_sigma": (has_sampler and info.sampler == "paper_mh", "sampler=paper_mh"),
        "z_order": (lab.offers("forward") or lab.offers("jac_forward"), "the operation forward"),
    }
    for key, (applies, need) in needs.items():
        if key in values and not applies:
            yield f"--impl-option {key} had no effect: it needs {need}."
