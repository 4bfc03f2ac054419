"""All that we read or change of Snakemake's `workflow`, since it documents no other way to any of this."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from snakemake.workflow import Workflow


class Snakemake:
    def __init__(self, workflow: "Workflow") -> None:
        self._workflow = workflow
        # A cluster job reads the Snakefile again, in a Snakemake of its own.
        self.is_main_process: bool = workflow.is_main_process
        self.deployment_methods = {method.name for method in workflow.deployment_settings.deployment_method}
        # What the command line gives with --config, and with --configfile.
        self.given_values: Mapping[str, object] = workflow.config_settings.config
        self.given_configs = list(map(Path, workflow.config_settings.configfiles))

    @property
    def declared_configs(self) -> list[Path]:
        """Those of the `configfile:` lines that have been read so far."""
        return list(map(Path, self._workflow.configfiles[len(self.given_configs) :]))

    @property
    def runs_jobs(self) -> bool:
        return not (self._workflow.dryrun or self._workflow.touch)

    def hand_to_cluster_jobs(self, config: Path) -> None:
        """In place of the file that was given with --configfile."""
        self._workflow.config_settings.configfiles = [config]

    def call_at_the_end(self, function: Callable[[], None]) -> None:
        """However the workflow ends, from the command line or the API, and after Snakemake's last line.

        `onsuccess` and `onerror` are the user's, and are skipped when no job runs.
        """
        tear_down = self._workflow.tear_down

        def end() -> None:
            try:
                function()
            finally:
                tear_down()

        self._workflow.tear_down = end
