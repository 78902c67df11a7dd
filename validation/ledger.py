"""Public calls under a clock, and the record of what they have said."""

import dis
import signal
import time
import warnings
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

import hcbnumba as hcb

#: An error beyond so many error bars is a failure.
FAILURE = 3.0
#: A call may take this many times its documented time, since machines differ.
SLOWER_MACHINE = 3.0


class OverTime(BaseException):
    pass


class Call(NamedTuple):
    function: str
    model: hcb.SpinModel
    arguments: dict[str, Any]

    def __str__(self):
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.arguments.items())
        return f"hcb.{self.function}(hcb.SpinModel.from_dict({self.model.to_dict()}), {arguments})"


class Answer(NamedTuple):
    call: Call
    result: Any  #: None if the call was refused or has failed


@dataclass
class Row:
    asked: int = 0
    answered: int = 0
    #: Errors over their bars, against other methods or exact solutions.
    ratios: list[float] = field(default_factory=list)
    #: The same where the reference is good enough to show a bar that is too wide.
    sharp_ratios: list[float] = field(default_factory=list)
    #: The same for identities and limits, which a method often obeys by construction.
    violations: list[float] = field(default_factory=list)
    slowest: float = 0.0


class Ledger:
    def __init__(self):
        self.rows = defaultdict(Row)
        self.failures = []
        self.case = ""

    def fail(self, key, what, *calls):
        lines = [f"FAILED {self.case}: {', '.join(key)}: {what}", *(f"    {call}" for call in calls)]
        self.failures.append("\n".join(lines))
        print(self.failures[-1], flush=True)

    def call(self, key, seconds, function, model, **arguments):
        """Make a public call whose documented limit is ``seconds``. A NaN must come with its cause."""

        def stop(*_):
            raise OverTime

        call, result = Call(function, model, arguments), None
        previous = signal.signal(signal.SIGPROF, stop)
        start = time.process_time()
        try:
            signal.setitimer(signal.ITIMER_PROF, SLOWER_MACHINE * seconds)
            with warnings.catch_warnings(record=True, action="always") as caught:
                result = getattr(hcb, function)(model, **arguments)
        except OverTime:
            self.fail(key, f"it takes over {SLOWER_MACHINE:g} times its limit of {seconds:.0f} s", call)
        except Exception as error:
            if type(error) not in (ValueError, hcb.ConvergenceError) or not _is_refusal(error):
                self.fail(key, f"{type(error).__name__}: {error}", call)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
            signal.signal(signal.SIGPROF, previous)
        self.rows[key].slowest = max(self.rows[key].slowest, time.process_time() - start)
        if result is not None and _has_nan(result) and not any("NaN" in str(one.message) for one in caught):
            self.fail(key, "a NaN comes without its cause", call)
        return Answer(call, result)

    def count(self, key, values):
        self.rows[key].asked += np.size(values)
        self.rows[key].answered += int(np.isfinite(values).sum())

    def compare(self, key, what, error, bar, reference_bar, *calls):
        """Compare arrays of one shape, except where one of them is NaN."""
        error, bar, reference_bar = _known(error, bar, reference_bar)
        ratios = np.abs(error) / np.hypot(bar, reference_bar)
        self.rows[key].ratios += ratios.tolist()
        self.rows[key].sharp_ratios += ratios[reference_bar < bar / 3].tolist()
        self._judge(key, what, ratios, calls)

    def require(self, key, what, violation, bar, *calls):
        violation, bar = _known(violation, bar)
        self.rows[key].violations += (np.abs(violation) / bar).tolist()
        self._judge(key, what, np.abs(violation) / bar, calls)

    def _judge(self, key, what, ratios, calls):
        if ratios.size and not ratios.max() <= FAILURE:
            self.fail(key, f"{what} is off by {ratios.max():.1f} error bars", *calls)

    def table(self, *titles):
        titles += ("Answered", "Compared", "Within", "Worst", "Bar / error", "Identities: worst", "Slowest")
        lines = ["| " + " | ".join(titles) + " |", "|---" * len(titles) + "|"]
        for key, row in sorted(self.rows.items()):
            cells = [
                *key,
                f"{100 * row.answered / row.asked:.0f} %" if row.asked else "",
                str(len(row.ratios)),
                f"{100 * np.mean(np.array(row.ratios) <= 1):.0f} %" if row.ratios else "",
                f"{max(row.ratios):.1f}" if row.ratios else "",
                f"{1 / max(np.median(row.sharp_ratios), 1e-3):.1f}" if row.sharp_ratios else "",
                f"{max(row.violations):.1f}" if row.violations else "",
                f"{row.slowest:.0f} s",
            ]
            lines.append("| " + " | ".join(cells) + " |")
        return "\n".join(lines)


def _known(*arrays):
    arrays = np.broadcast_arrays(*(np.asarray(one, float) for one in arrays))
    return [one[~np.isnan(arrays).any(axis=0)] for one in arrays]


def _is_refusal(error):
    """Whether the error was raised on purpose by the library, and not by NumPy on its behalf."""
    trace = error.__traceback__
    while trace.tb_next is not None:
        trace = trace.tb_next
    frame = trace.tb_frame
    is_raised = frame.f_code.co_code[trace.tb_lasti] == dis.opmap["RAISE_VARARGS"]
    return is_raised and frame.f_globals["__name__"].startswith("hcbnumba")


def _has_nan(result):
    if isinstance(result, hcb.Solution):
        return bool(np.isnan([result.density, result.energy]).any())
    # Without order there is no ordering vector, which needs no warning.
    result = result.drop_vars("ordering_vector", errors="ignore")
    return any(values.dtype.kind == "f" and values.isnull().any() for values in result.values())
