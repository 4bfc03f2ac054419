"""What the Snakefile does around its jobs: freeze and check the inputs, deploy, and sum up at the end."""

import json
import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from bsdelab.errors import InputError
from bsdelab.studies import layout
from bsdelab.studies.planning.plan import StudyPlan
from bsdelab.studies.workflow import conventions, deployment, sources
from bsdelab.studies.workflow.frozen import FreezingInputs, FrozenInputs
from bsdelab.studies.workflow.internals import Snakemake
from bsdelab.studies.workflow.store import place_of, store, write_once

if TYPE_CHECKING:
    from snakemake.workflow import Workflow

# A cluster job parses the Snakefile again. This tells it where the frozen inputs are.
INPUTS_VARIABLE = "BSDELAB_INPUTS"


@contextmanager
def _exit_on_error() -> Iterator[None]:
    """Snakemake would bury the message in a traceback."""
    try:
        yield
    except InputError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(128 + signal.SIGINT)


class Launch:
    def __init__(self, workflow: "Workflow", config: Mapping[str, object]) -> None:
        self._snakemake, self._folder = Snakemake(workflow), Path.cwd()
        self._configs_read = len(self._snakemake.declared_configs)
        self._worker: deployment.Worker | None = None
        deployment.spare_the_home_folder()
        deployment.shorten_interpreter()
        deployment.offer_the_command()
        with _exit_on_error():
            if self._snakemake.is_main_process:
                self._freeze(config)
            else:
                self._inputs = FrozenInputs.load(Path(os.environ[INPUTS_VARIABLE]))
                self.plan = self._inputs.plan()
        self.inputs = os.environ[INPUTS_VARIABLE]
        self._deploy()

    def _freeze(self, config: Mapping[str, object]) -> None:
        given, declared = self._snakemake.given_configs, self._snakemake.declared_configs
        conventions.check_no_overrides(self._snakemake.given_values)
        self._inputs = FreezingInputs(conventions.choose_config(given, declared, config))
        with self._inputs.original_names():
            self.plan, faults = self._inputs.sound_plan()
        self.inputs = os.environ[INPUTS_VARIABLE] = str(self._inputs.save())
        self._before = self._stamps()
        self._snakemake.call_at_the_end(self._finish)
        if faults:
            # That job tells these faults, and with them the solver's in the rest of the config.
            sys.exit(self._run("check", self.inputs) or 1)
        for line in self.plan.warnings:
            print(line, file=sys.stderr)
        # A dry run has no onstart, and should still find a fault in a problem file.
        self._check(briefly=True)
        if given:
            # They would fail on a file that is half edited.
            self._snakemake.hand_to_cluster_jobs(Path(self._inputs.manifest.config).absolute())

    @property
    def _program(self) -> Path:
        return self._folder / self._inputs.manifest.program

    def code_of(self, job: str) -> str:
        return sources.fingerprint(self._program, job)

    def _deploy(self) -> None:
        methods = self._snakemake.deployment_methods
        if "CONDA" in methods:
            deployment.start_jobs_with(deployment.conda_command(self._program))
        # The worker is outside any container or environment module.
        elif self._worker and not methods:
            deployment.start_jobs_with(shlex.join(self._worker.command))
        else:
            deployment.start_jobs_with(shlex.join(deployment.fresh_command(self._program)))

    def start(self) -> None:
        with _exit_on_error():
            self._command()
            self._check(briefly=False)
        self._deploy()

    def check_rules(self, ledger: str) -> None:
        with _exit_on_error():
            conventions.check_not_moved(ledger, f"{layout.RESULTS}/{layout.LEDGER[0]}")

    def check_snakefile(self) -> list[str]:
        """Called as an input function, since those run once the whole Snakefile is read."""
        if self._snakemake.is_main_process and not self._snakemake.given_configs:
            with _exit_on_error():
                conventions.check_none_later(self._snakemake.declared_configs[self._configs_read :])
        return []

    def to_collect(self, study: StudyPlan) -> str:
        """A file of values too long for a command line."""
        written = Path(self._inputs.manifest.config).stat().st_mtime
        return str(store("study.json", json.dumps(study.for_collecting(), allow_nan=False), written))

    def to_time(self, study: StudyPlan) -> str:
        written = Path(self._inputs.manifest.config).stat().st_mtime
        return str(store("timing.json", json.dumps(study.for_timing()), written))

    def _check(self, briefly: bool) -> None:
        """The checks that need sympy or matplotlib, in another process, unless they have passed."""
        series = self.plan.series_to_check(briefly)
        key = [self._inputs.manifest.program]
        key += [f"{each.task.as_json()} {each.record.ns[-1]} {each.reference_file}" for each in series]
        key += [] if briefly else list(self._inputs.manifest.originals)
        styled = [study.record for study in self.plan.studies.values() if study.record.has_style]
        key += [json.dumps([each.style.model_dump(), each.style_sheet, each.labels]) for each in styled]
        passed = place_of("checked", "\n".join(key).encode())
        if (series or styled) and not passed.exists():
            if self._run("check", self.inputs, *(["--briefly"] if briefly else [])):
                sys.exit(1)
            write_once(passed, Path.touch)

    def _command(self) -> list[str]:
        self._worker = self._worker or deployment.Worker(self._program)
        return self._worker.command

    def _run(self, *arguments: str, given: str = "") -> int:
        command = [*self._command(), "job", *arguments]
        return subprocess.run(
            command, input=given.encode(), stdout=2, cwd=self._folder, check=False
        ).returncode

    def _stamps(self) -> dict[str, int]:
        files = {name: self._folder / name for name in (*self.plan.result_files, layout.SUPPLEMENT)}
        return {name: file.stat().st_mtime_ns for name, file in files.items() if file.exists()}

    def _finish(self) -> None:
        made = [name for name, stamp in self._stamps().items() if stamp != self._before.get(name)]
        try:
            if made and self._snakemake.runs_jobs:
                with _exit_on_error():
                    self._run("summary", self.inputs, given=json.dumps(made))
        finally:
            if self._worker:
                self._worker.stop()
