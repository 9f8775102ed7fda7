"""Install Khola as users do, and run its demo: `python benchmarks/install.py [PYTHON...]`.

The commit that is checked out is installed outside the checkout under each Python: as a wheel with
constraints.txt, and from its git URL with the newest of every dependency. Run as root, the script starts
Khola as `nobody`, who must be able to run each Python. The install is read-only.
"""

import os
import pwd
import re
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

from harness import heading

ROOT = Path(__file__).resolve().parents[1]
NOBODY = pwd.getpwnam("nobody") if os.getuid() == 0 else None


def run(*command: object, **options: object) -> subprocess.CompletedProcess[str]:
    result = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    if result.returncode:
        sys.exit(f"{' '.join(result.args)} failed:\n{result.stdout}{result.stderr}")
    return result


def pip(install: Path, *arguments: object) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return run("nice", install / "bin" / "pip", *arguments, cwd=install, env=environment).stdout


def build_wheel(url: str, folder: Path) -> Path:
    """It must hold every file of the package, and nothing else."""
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, url)
    (wheel,) = folder.glob("khola-*.whl")
    names = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    tracked = set(run("git", "ls-tree", "-r", "--name-only", "HEAD", cwd=ROOT / "daemon").stdout.split())
    assert names == tracked, names ^ tracked
    print(f"{wheel.name}: {len(names)} files in {wheel.stat().st_size / 1000:.0f} kB")
    return wheel


def start(install: Path, home: Path, *arguments: str) -> tuple[float, float, str, str]:
    """Wall and CPU seconds, and what it printed."""
    user = {"user": NOBODY.pw_uid, "group": NOBODY.pw_gid, "extra_groups": []} if NOBODY else {}
    environment = {"HOME": str(home), "PATH": os.defpath, "NUMBA_DEBUG_CACHE": "1"}
    started_s, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    result = run(install / "bin" / "khola", *arguments, cwd="/", env=environment, timeout=900, **user)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return time.perf_counter() - started_s, cpu_s, result.stdout, result.stderr


def demo(install: Path, home: Path, case: str) -> tuple[int, int]:
    """The kernels that it saved to the cache, and those that it loaded."""
    _, cpu_s, out, err = start(install, home, "demo", "--once", "--listen", "127.0.0.1:0")
    peak_km = float(re.search(r"peak ([\d.]+) km downstream", out)[1])
    saved, loaded = out.count("[cache] data saved"), out.count("[cache] data loaded")
    print(
        f"  demo, {case}: {cpu_s:.0f} CPU s, peak at {peak_km:g} km; kernels saved {saved}, loaded {loaded}"
    )
    assert 15 <= peak_km <= 19
    assert not err, err
    return saved, loaded


def try_install(python: str, install: Path, *requirement: object) -> None:
    run(python, "-m", "venv", install)
    pip(install, "install", "--only-binary", ":all:", "--no-binary", "khola", *requirement)
    pip(install, "check")
    pinned = set((ROOT / "constraints.txt").read_text().lower().replace("_", "-").split())
    installed = pip(install, "freeze", "--exclude", "khola").lower().replace("_", "-").split()
    size_mb = sum(path.lstat().st_size for path in install.rglob("*")) / 1e6
    print(
        f"  {len(installed)} packages in {size_mb:.0f} MB; not as pinned:",
        *sorted({*installed} - pinned) or "-",
    )

    home = install.with_name(f"{install.name}-home")
    home.mkdir()
    if NOBODY:
        os.chown(home, NOBODY.pw_uid, NOBODY.pw_gid)
    run("chmod", "-R", "a-w", install)
    wall_s, cpu_s = min(start(install, home, "--help")[:2] for _ in range(5))
    print(f"  --help: {wall_s:.2f} s, {cpu_s:.2f} CPU s")
    assert demo(install, home, "first start")[0]
    assert demo(install, home, "second start")[1]
    assert demo(install, install / "absent", "no home") == (0, 0)


def main() -> None:
    heading("Installing")
    os.umask(0o022)
    url = f"git+{ROOT.as_uri()}@{run('git', 'rev-parse', 'HEAD', cwd=ROOT).stdout.strip()}"
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        folder.chmod(0o755)
        wheel = build_wheel(url, folder)
        for number, python in enumerate(sys.argv[1:] or ["/usr/bin/python3"]):
            version = run(python, "--version").stdout.strip()
            print(f"{version}, the wheel with constraints.txt")
            try_install(python, folder / f"wheel{number}", wheel, "--constraint", ROOT / "constraints.txt")
            print(f"{version}, the git URL with no constraints")
            try_install(python, folder / f"git{number}", url)


if __name__ == "__main__":
    main()
