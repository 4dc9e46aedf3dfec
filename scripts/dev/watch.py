"""`make dev`: builds and runs the demo, and does so again whenever the source changes.

`watch.py BUILD_COMMAND [DEMO_ARGUMENT...]`, from the root of the repository. The last good build keeps serving while
the next one compiles, and if that fails.
"""

import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

from watchfiles import DefaultFilter, watch

BINARY: Path = Path("target/debug/rolecall")
DEMO: list[str] = [str(BINARY), "demo", "--data-dir", "target/dev-data", "--style-dir", "style"]
# Without `style`, which the demo reads from disk.
SOURCE_FOLDERS: list[str] = ["app", "build", "engine", "migrations", "public", "server", "src"]
MANIFESTS: list[str] = ["Cargo.toml", "Cargo.lock"]
STOP_TIMEOUT_SECONDS: int = 5


def say(message: str) -> None:
    print(f"dev: {message}", file=sys.stderr, flush=True)


def stop(process: subprocess.Popen[bytes] | None) -> None:
    if process is None:
        return
    process.terminate()
    try:
        process.wait(STOP_TIMEOUT_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


class Runner:
    def __init__(self, build_command: list[str], demo_arguments: list[str]) -> None:
        self.build_command = build_command
        self.demo_arguments = demo_arguments
        self.demo: subprocess.Popen[bytes] | None = None
        self.binary_mtime = 0

    def is_serving(self) -> bool:
        return self.demo is not None and self.demo.poll() is None

    def rebuild(self) -> None:
        start = time.monotonic()
        if subprocess.run(self.build_command, check=False).returncode != 0:
            still_serving = ", and the previous one is still serving" if self.is_serving() else ""
            say(f"the build failed{still_serving}; waiting for a change")
            return
        mtime = BINARY.stat().st_mtime_ns
        if mtime == self.binary_mtime and self.is_serving():
            return
        say(f"built in {time.monotonic() - start:.1f} s; starting the demo")
        stop(self.demo)
        self.demo = subprocess.Popen(DEMO + self.demo_arguments)
        self.binary_mtime = mtime

    def report_exit(self) -> None:
        if self.demo is not None and not self.is_serving():
            say(f"the demo exited with status {self.demo.returncode}; waiting for a change")
            self.demo = None


def manifest_mtimes() -> list[int]:
    """These are polled: editors and cargo replace them, which would end a watch on the file itself."""
    return [path.stat().st_mtime_ns for path in map(Path, MANIFESTS) if path.exists()]


def main() -> None:
    runner = Runner(shlex.split(sys.argv[1]), sys.argv[2:])
    for stop_signal in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop_signal, signal.default_int_handler)
    source_filter = DefaultFilter(ignore_paths=[folder.resolve() for folder in Path().glob("*/tests")])
    built_manifests: list[int] | None = None
    try:
        # The first build starts at the first timeout, once the watch is in place, so no edit during it is missed.
        for changes in watch(*SOURCE_FOLDERS, watch_filter=source_filter, rust_timeout=500, yield_on_timeout=True):
            runner.report_exit()
            manifests = manifest_mtimes()
            if changes or manifests != built_manifests:
                built_manifests = manifests
                runner.rebuild()
    except KeyboardInterrupt:
        pass
    finally:
        stop(runner.demo)


if __name__ == "__main__":
    main()
