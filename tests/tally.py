"""Adds up the results of ./test.sh, and prints `N passed, N failed, N skipped`.

The one argument is the folder in which test.sh has left:

- `steps`, with the name and the exit status of each step on a line;
- `<name>.log`, with the output of that step;
- `skips`, with the name of a Rust test, a tab and a reason on a line. libtest has no way to skip a
  running test, so it reports these tests as passed.
"""

import os
import re
import sys
from dataclasses import dataclass, field
from pathlib import Path

# CI has no Fluvio server. It has everything else that a test can need.
REASON_ALLOWED_IN_CI = "there is no fluvio-run"
COLOUR = re.compile(r"\x1b(\[[0-9;]*m|\(B)")


@dataclass
class Skip:
    test: str
    reason: str


@dataclass
class Tally:
    passed: int = 0
    failed: int = 0
    skips: list[Skip] = field(default_factory=list)

    def add_skips(self, count: int, named: list[Skip]) -> None:
        """Adds the skips that a runner has counted, whether or not it has named them all."""
        unnamed = [Skip("a test", "its runner gave no reason")] * count
        self.skips += (named + unnamed)[:count]

    def add_libtest(self, output: str) -> None:
        ignored = 0
        for result in re.finditer(
            r"^test result: \w+\. (\d+) passed; (\d+) failed; (\d+) ignored", output, re.M
        ):
            self.passed += int(result[1])
            self.failed += int(result[2])
            ignored += int(result[3])
        lines = re.finditer(r"^test (\S+) .*\.\. (ignored.*)$", output, re.M)
        self.add_skips(ignored, [Skip(line[1], line[2]) for line in lines])

    def add_node(self, output: str) -> None:
        def total(name: str) -> int:
            return sum(int(count) for count in re.findall(rf"^ℹ {name} (\d+)$", output, re.M))

        self.passed += total("pass")
        self.failed += total("fail") + total("cancelled")
        lines = re.finditer(r"^\s*[﹣✔⚠] (.+) \([\d.]+ms\) # (.+)$", output, re.M)
        self.add_skips(total("skipped") + total("todo"), [Skip(line[1], line[2]) for line in lines])


def failed_rust_tests(output: str) -> set[str]:
    lists = re.findall(r"^failures:\n((?:    \S+\n)+)", output, re.M)
    return {name for names in lists for name in names.split()}


def main(folder: Path, in_ci: bool) -> int:
    tally = Tally()
    failed_tests: set[str] = set()
    print()
    for line in (folder / "steps").read_text().splitlines():
        step, status = line.split()
        output = COLOUR.sub("", (folder / f"{step}.log").read_text(errors="replace"))
        failed_before = tally.failed
        tally.add_libtest(output)
        tally.add_node(output)
        failed_tests |= failed_rust_tests(output)
        if status != "0":
            print(f"FAILED {step}")
            # A lint, a broken build or a crashed runner names no test, and counts as one.
            tally.failed = max(tally.failed, failed_before + 1)

    # A test that lacks two things has two lines, and counts once.
    reasons = dict(line.split("\t", 1) for line in (folder / "skips").read_text().splitlines())
    for test, reason in sorted(reasons.items()):
        if test not in failed_tests:
            tally.skips.append(Skip(test, reason))
            tally.passed = max(tally.passed - 1, 0)

    for skip in tally.skips:
        print(f"SKIPPED {skip.test}: {skip.reason}")
    forbidden = in_ci and any(REASON_ALLOWED_IN_CI not in skip.reason for skip in tally.skips)
    if forbidden:
        print("error: in CI, only the tests that need a Fluvio server may be skipped")
    print(f"{tally.passed} passed, {tally.failed} failed, {len(tally.skips)} skipped")
    return 1 if tally.failed or forbidden else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), in_ci=bool(os.environ.get("MILEPOST_CI"))))
