"""What `verify` has found. One bad file does not end the checks, so that every one is named."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from bsdelab.archive.supplement import SOFTWARE, Supplement
from bsdelab.errors import InputError, excerpt, listing


@dataclass
class Findings:
    confirmed: list[str] = field(default_factory=list)
    # What only the version that made the supplement could confirm.
    unconfirmed: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    @contextmanager
    def faults_of(self, name: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.faults.append(f"{name}: {str(error).removeprefix(f'{name}: ')}")
        except (KeyError, TypeError, ValueError) as error:
            self.faults.append(f"{name}: its contents are not as bsdelab writes them ({error!r})")

    def conclusion(self, supplement: Supplement) -> str:
        """What was found to hold. Raises if anything was not."""
        made_by = excerpt(supplement.made_by)
        if self.faults:
            advice = "" if supplement.is_same_version else f" with {SOFTWARE}; try {made_by}, which made it"
            faults = list(dict.fromkeys(self.faults))
            raise InputError(listing(f"{supplement.bag.path} does not reproduce{advice}", faults))
        doubts = listing(f"Made by {made_by}, and not confirmed", self.unconfirmed)
        return "\n".join([*self.confirmed, *([doubts] if self.unconfirmed else [])])
