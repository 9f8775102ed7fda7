"""Write each dashboard's JSON to dashboards/generated, or to the folder given."""

import json
import sys
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

# isort: split
import crust
import daemon
import network_health
import river

DASHBOARDS = (network_health.DASHBOARD, river.DASHBOARD, crust.DASHBOARD, daemon.DASHBOARD)


def main(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for dashboard in DASHBOARDS:
        text = json.dumps(dashboard, cls=JSONEncoder, indent=2, sort_keys=True)
        (folder / f"{dashboard.uid}.json").write_text(text + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("generated"))
