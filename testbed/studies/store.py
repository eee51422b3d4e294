"""A study's folder. The design and the journal are its record; every other file follows from those two."""

import json
import os
import shutil
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from scenarios.errors import InputError
from scenarios.files.text import read_text
from scenarios.loading.snapshot import SCENARIO_FILE
from scenarios.spec.policies import POLICIES
from testbed.storage.folder import (
    DESIGN,
    EARLIER,
    REPORT,
    SUMMARY,
    checksum,
    next_earlier,
    reading,
    replace_file,
    require_replaceable,
)
from testbed.studies.design import FORMAT, SUITE_FORMAT, Case, Design, Run, is_own, policy_of
from testbed.studies.job import OBJECTS, Outcome
from testbed.studies.manifest import Manifest
from testbed.versions import OWN, is_superseded, versions
from testbed.wording import counted

JOURNAL = "journal.jsonl"
CASES = "cases"
RUNS = "runs.csv"
STATISTICS = "summary.csv"
DIFFERENCES = "differences.csv"
SCORES = "scores.csv"  # of a benchmark
USED = "used-files.json"  # of a case: the checksums of the user's files, as its first run found them
_ELSEWHERE = "Nothing was changed; choose another folder for this study."


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder against other studies. The system lets go of it if this process is killed."""
        require_replaceable(self.folder, [REPORT], "study")
        names = JOURNAL, CASES, RUNS, STATISTICS, DIFFERENCES, SUMMARY
        existing = [name for name in names if (self.folder / name).exists()]
        if existing and not (self.folder / DESIGN).exists():
            raise InputError(f"{self.folder} holds {', '.join(existing)}, not from a study. {_ELSEWHERE}")
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            held = FileLock(self.folder / ".lock").acquire(timeout=0)
        except Timeout:
            raise InputError(f"another study is running in {self.folder}.") from None
        with held:
            yield

    def begin(
        self,
        design: Design,
        files: Mapping[str, Mapping[str, str]],
        manifests: Mapping[str, Mapping[str, Manifest]],
    ) -> tuple[Design, dict[Run, Outcome]]:
        """Start a study or take one up again. Returns the design as stored, and the finished runs."""
        done: dict[Run, Outcome] = {}
        if (self.folder / DESIGN).exists():
            earlier, version, done = self.read()
            if version != versions()[OWN]:
                raise InputError(
                    f"{self.folder} was run with {OWN} {version}, not {versions()[OWN]}. {_ELSEWHERE}"
                )
            self._require_same_suite(earlier, design)
            design = self._extended(earlier, design, files)
            for case in design.cases:
                self._require_same_files(case, manifests[case.fingerprint], done)
            done = self._without_superseded(design, done)
            # Written anew, the journal loses any line that a kill cut short.
            self.write(JOURNAL, "".join(_line(*entry) for entry in done.items()))
        elif design.suite is not None and (self.folder / SCORES).exists():
            raise InputError(f"{self.folder} holds {SCORES}, not from a benchmark. {_ELSEWHERE}")
        for name in SUMMARY, STATISTICS, DIFFERENCES, REPORT:
            (self.folder / name).unlink(missing_ok=True)
        if design.suite is not None:
            (self.folder / SCORES).unlink(missing_ok=True)
        record = _sealed({"format": FORMAT, "version": versions()[OWN], **asdict(design)})
        self.write(DESIGN, json.dumps(record, indent=2) + "\n")
        for case in design.cases:
            for name, text in files[case.fingerprint].items():
                path = f"{CASES}/{case.number}/{name}"
                if name != OBJECTS and not (self.folder / path).exists():
                    self.write(path, text)
            self._note_files(case, manifests[case.fingerprint], done)
        return design, done

    def _note_files(self, case: Case, manifests: Mapping[str, Manifest], done: Mapping[Run, Outcome]) -> None:
        """Until a case has a result, its files may still be put right."""
        path = f"{CASES}/{case.number}/{USED}"
        is_settled = (self.folder / path).exists() and _results(case, manifests, done)
        if manifests and not is_settled:
            used = {item.path: item.checksums for each in manifests.values() for item in each.items}
            self.write(path, json.dumps(used, indent=2) + "\n")

    def _require_same_files(
        self, case: Case, manifests: Mapping[str, Manifest], done: Mapping[Run, Outcome]
    ) -> None:
        """The fingerprint covers no plug-in's neighbour and no simulator's data. An output may differ."""
        path = self.folder / CASES / str(case.number) / USED
        if not path.exists() or not (results := _results(case, manifests, done)):
            return
        with reading(path):
            used = dict(json.loads(read_text(path)))
        whole = [outcome for outcome in results if outcome.status == "ok"]
        for item in (item for manifest in manifests.values() for item in manifest.items):
            is_output = item.is_data and all(item.path in outcome.written for outcome in whole)
            if not is_output and used.get(item.path, item.checksums) != item.checksums:
                advice = " If a simulator only writes it, move it away." if item.is_data else ""
                raise InputError(
                    f"{item.path} has changed since the study in {self.folder} began, so their runs cannot "
                    f"be mixed. {_ELSEWHERE}{advice}"
                )

    def read(self) -> tuple[Design, str, dict[Run, Outcome]]:
        """The design, the version that it was run with, and the latest outcome of each finished run."""
        path = self.folder / DESIGN
        if not path.is_file():
            raise InputError(f"{self.folder} holds no study: it has no {DESIGN}.")
        with reading(path):
            data = json.loads(read_text(path))
            if data["format"] != FORMAT:
                raise ValueError(f"it has format {data['format']!r}, and this version reads format {FORMAT}")
            _unseal(data)
            del data["format"]
            version = data.pop("version")
            data["cases"] = [Case(**case) for case in data["cases"]]
            design = Design(**data)
            if design.suite is not None and design.suite["format"] != SUITE_FORMAT:
                found = design.suite["format"]
                raise ValueError(f"it has benchmark format {found!r}, and this version reads {SUITE_FORMAT}")
        return design, version, self._read_journal()

    def _read_journal(self) -> dict[Run, Outcome]:
        path = self.folder / JOURNAL
        if not path.exists():
            return {}
        *lines, unterminated = read_text(path).split("\n")
        with suppress(ValueError):  # without its newline, the last line counts only if it is whole
            if json.loads(unterminated):
                lines.append(unterminated)
        done = {}
        for number, line in enumerate(lines, 1):
            if not line.strip():
                continue
            with reading(f"{path}, line {number}"):
                entry = json.loads(line)
                _unseal(entry)
                run = Run(case=entry.pop("case"), policy=entry.pop("policy"), seed=entry.pop("seed"))
                entry.setdefault("method_revision", 0)
                done[run] = Outcome(**entry)
        return done

    def record(self, run: Run, outcome: Outcome) -> None:
        """A run counts as finished once this has returned."""
        with (self.folder / JOURNAL).open("ab") as journal:
            journal.write(_line(run, outcome).encode())
            journal.flush()
            os.fsync(journal.fileno())

    def append(self, name: str, text: str) -> None:
        with (self.folder / name).open("ab") as file:
            file.write(text.encode())

    def write(self, name: str, text: str) -> None:
        replace_file(self.folder / name, text.encode())

    def _without_superseded(self, design: Design, done: dict[Run, Outcome]) -> dict[Run, Outcome]:
        """Runs of a policy that has been corrected since are done again. The study as it was is kept."""
        reread = {case.number for case in design.cases if case.is_reread}
        old = {
            run
            for run, each in done.items()
            if is_superseded(POLICIES[policy_of(run.policy)], each.method_revision, run.case in reread)
        }
        if not old:
            return done
        if (self.folder / EARLIER).is_file():
            raise InputError(f"{self.folder} holds {EARLIER}, which is not from a study. Move that away.")
        kept = next_earlier(self.folder)
        kept.mkdir()
        for name in JOURNAL, DESIGN, RUNS, STATISTICS, DIFFERENCES, SCORES, SUMMARY, REPORT:
            if (self.folder / name).is_file():
                replace_file(kept / name, (self.folder / name).read_bytes())
        if (self.folder / CASES).is_dir():
            shutil.copytree(self.folder / CASES, kept / CASES)
        policies = ", ".join(sorted({run.policy for run in old}))
        warnings.warn(
            f"the method of {policies} has been corrected since this study began, so "
            f"{counted(len(old), 'run')} will be done again. The study as it was is kept in {kept}.",
            UserWarning,
            stacklevel=5,
        )
        return {run: outcome for run, outcome in done.items() if run not in old}

    def _require_same_suite(self, earlier: Design, design: Design) -> None:
        def words(suite: dict[str, Any] | None) -> str:
            if suite is None:
                return "a Monte Carlo study"
            settings = "; ".join(sorted(suite["settings"])) or "no settings"
            return f"the benchmark {suite['name']}, version {suite['version']}, with {settings}"

        if words(earlier.suite) != words(design.suite):
            raise InputError(
                f"{self.folder} holds {words(earlier.suite)}, and this is {words(design.suite)}. {_ELSEWHERE}"
            )

    def _extended(self, earlier: Design, design: Design, files: Mapping[str, Mapping[str, str]]) -> Design:
        """A study may gain seeds, policies, values and dates. It may lose none, and no case may change."""
        cases = {case.label: case for case in design.cases}
        left_out = [f"the case {case.label}" for case in earlier.cases if case.label not in cases]
        left_out += [f"the policy {policy}" for policy in earlier.policies if policy not in design.policies]
        left_out += [f"seed {seed}" for seed in sorted(set(earlier.seeds) - set(design.seeds))]
        if left_out:
            raise InputError(
                f"{self.folder} holds a study with {left_out[0]}, which this one leaves out. A study can be "
                f"resumed or enlarged, but not changed. {_ELSEWHERE}"
            )
        for case in earlier.cases:
            fingerprint = cases[case.label].fingerprint
            if fingerprint != case.fingerprint:
                raise InputError(
                    f"the scenario has changed since the study in {self.folder} began, so their runs "
                    f"cannot be mixed{self._first_change(case, files[fingerprint])}. {_ELSEWHERE}"
                )
        numbers = {case.label: case.number for case in earlier.cases}
        for case in design.cases:
            if case.label not in numbers:
                numbers[case.label] = len(numbers) + 1
        return replace(design, cases=[replace(case, number=numbers[case.label]) for case in design.cases])

    def _first_change(self, case: Case, files: Mapping[str, str]) -> str:
        """A clause that quotes the first line in which `files` differ from the case's stored ones."""
        for name, text in files.items():
            path = self.folder / CASES / str(case.number) / name
            if not path.is_file():
                continue
            pairs = zip(read_text(path).split("\n"), text.split("\n"), strict=False)
            for number, (old, new) in enumerate(pairs, 1):
                if old != new:
                    old, new = old.strip()[:80], new.strip()[:80]
                    return f": {path}, line {number}, has {old!r}, and now it is {new!r}"
        return ""


def _results(case: Case, manifests: Mapping[str, Manifest], done: Mapping[Run, Outcome]) -> list[Outcome]:
    """The case's outcomes that rest on the user's files. In a benchmark, a built-in entry's do not."""
    return [
        outcome
        for run, outcome in done.items()
        if run.case == case.number
        and outcome.status != "failed"
        and (SCENARIO_FILE in manifests or is_own(run.policy))
    ]


def _line(run: Run, outcome: Outcome) -> str:
    entry = run._asdict() | asdict(outcome)
    if not outcome.written:
        del entry["written"]
    return json.dumps(_sealed(entry), allow_nan=False) + "\n"


def _sealed(record: dict[str, Any]) -> dict[str, Any]:
    """With a checksum of its content, so that a damaged or edited record is not taken for a result."""
    return record | {"checksum": checksum(json.dumps(record, sort_keys=True).encode())[:16]}


def _unseal(record: dict[str, Any]) -> None:
    if record.pop("checksum") != _sealed(record)["checksum"]:
        raise ValueError("it was changed after the study wrote it")
