"""What station files hold, gathered before it is merged."""

from dataclasses import dataclass, field, replace

from khola.core.codes import is_valid_channel, is_valid_station
from khola.core.times import format_time
from khola.readers.epochs import Epoch
from khola.readers.responses import VelocityResponse


@dataclass
class Metadata:
    epochs: list[Epoch] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # Why an epoch has no response. This becomes a warning unless another file supplies one.
    response_faults: dict[Epoch, str] = field(default_factory=dict)

    def add(self, epoch: Epoch, where: str, response: VelocityResponse | str | None = None) -> None:
        """Keep an epoch if it is valid. `response` may be the reason why there is none."""
        if not (is_valid_channel(epoch.code) or is_valid_station(epoch.code)):
            self.warnings.append(
                f"{where}: skipped {epoch.code[:40]!r}; a code has at most 8 letters, digits and hyphens"
            )
        elif epoch.end_ns <= epoch.start_ns:
            self.warnings.append(
                f"{where}: skipped {epoch.code} from {format_time(epoch.start_ns)}; "
                "correct its end, which is not after its start"
            )
        elif isinstance(response, str):
            self.epochs.append(epoch)
            self.response_faults[epoch] = f"{where}: the response of {epoch.code} is not used, as {response}"
        else:
            self.epochs.append(replace(epoch, response=response))

    def extend(self, other: "Metadata") -> None:
        self.epochs += other.epochs
        self.warnings += other.warnings
        self.response_faults |= other.response_faults
