"""A row of the table. Each kind of comparison fails on NaN."""

from dataclasses import dataclass

HEADER = ["Check", "Expected", "Source", "Measured", "Tolerance", "Holds"]


@dataclass(frozen=True)
class Row:
    check: str
    expected: str
    source: str
    measured: str
    tolerance: str
    holds: bool

    def cells(self):
        return [
            self.check,
            self.expected,
            self.source,
            self.measured,
            self.tolerance,
            "yes" if self.holds else "**NO**",
        ]


def close(check, expected, source, measured, share):
    """``expected`` and ``measured`` may be lists, of which the pair that agrees least is shown."""
    if not isinstance(measured, list):
        expected, measured = [expected], [measured]
    elif not isinstance(expected, list):
        expected = [expected] * len(measured)
    pairs = [(found / wanted - 1, wanted, found) for wanted, found in zip(expected, measured, strict=True)]
    error, wanted, found = max(pairs, key=lambda pair: (pair[0] != pair[0], abs(pair[0])))
    return Row(
        check,
        f"{wanted:.4g}",
        source,
        f"{found:.4g} ({error:+.2%})",
        f"{100 * share:g}%",
        abs(error) <= share,
    )


def equal(check, expected, source, measured):
    return Row(check, str(expected), source, str(measured), "exact", measured == expected)


def above(check, bound, source, measured):
    return Row(check, f"> {bound:.4g}", source, f"{measured:.4g}", "strict", measured > bound)


def below(check, bound, source, measured):
    return Row(check, f"< {bound:.4g}", source, f"{measured:.4g}", "strict", measured < bound)
