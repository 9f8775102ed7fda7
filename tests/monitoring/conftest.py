import json
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def promtool():
    """Runs promtool in config/, and requires it to succeed."""
    if not (shutil.which("prometheus") and shutil.which("promtool")):
        pytest.skip("prometheus is not installed")

    def run(*arguments, text=None):
        result = subprocess.run(
            ["promtool", *arguments], input=text, cwd=ROOT / "config", capture_output=True, text=True
        )
        assert result.returncode == 0, result.stdout + result.stderr

    return run


@pytest.fixture(scope="session")
def dashboards():
    return [json.loads(path.read_text()) for path in sorted(ROOT.glob("dashboards/generated/*.json"))]


@pytest.fixture(scope="session")
def alerts():
    groups = yaml.safe_load((ROOT / "config" / "khola.rules.yml").read_text())["groups"]
    return {rule["alert"]: rule for group in groups for rule in group["rules"]}
