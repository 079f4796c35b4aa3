"""From what a user asks for to a job that is ready to start, and seeing it through."""

import os
import signal
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from labcontrol.benches.file import BenchFile, read_bench
from labcontrol.engine.guard import Guard
from labcontrol.engine.job import Job
from labcontrol.engine.measurement import Measurement, require_devices
from labcontrol.engine.offline import Import, Reanalysis
from labcontrol.engine.simulation import sample_settings, samples, simulate
from labcontrol.errors import InputError
from labcontrol.methods import Advice, Method, load_method
from labcontrol.methods.references import locate_references
from labcontrol.settings import Settings
from labcontrol.storage.store import Store

STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]


def measurement(
    method: str,
    settings: Mapping[str, Any],
    *,
    sample: str | None,
    bench: str | Path | None = None,
    sim: Mapping[str, Any] | None = None,
    seed: int | None = None,
    fast: bool = False,
    data: str | Path | None = None,
    name: str = "",
    notes: str = "",
) -> Measurement:
    chosen = load_method(method)
    if (bench is None) == (sample is None):
        raise InputError(
            "Give either a bench file (--bench) or a sample to simulate (--simulate): "
            f"{', '.join(samples(method))}."
        )
    if sample is None:
        assert bench is not None
        if sim or seed is not None or fast:
            raise InputError(
                "--sim, --seed and --fast are for --simulate. A bench runs as it is, in real time."
            )
        return _on_bench(chosen, settings, read_bench(Path(bench)), Store(data), name, notes)
    store = Store(data)
    values = sample_settings(chosen, sample).changed(locate_references(chosen.settings, settings, store))
    simulation = simulate(method, sample, sim or {}, seed, fast)
    return Measurement(store, chosen, values, simulation.bench, simulation.origin, name, notes)


def bench_settings(method: Method, file: BenchFile) -> Settings:
    try:
        return method.settings().changed(file.settings.get(method.name, {}))
    except InputError as error:
        raise InputError(f"In the bench file {file.path}, under [settings.{method.name}]: {error}") from None


def _on_bench(
    method: Method, settings: Mapping[str, Any], file: BenchFile, store: Store, name: str, notes: str
) -> Measurement:
    values = bench_settings(method, file)
    values = values.changed(locate_references(method.settings, file.settings.get(method.name, {}), store))
    values = values.changed(locate_references(method.settings, settings, store))
    require_devices(method, file.sections)
    guard = Guard(file, method.devices)
    try:
        origin = file.only(method.devices).describe()
        return Measurement(store, method, values, guard.bench, origin, name, notes, guard)
    except BaseException:
        guard.close()
        raise


def analysis(
    method: str,
    source: str | Path,
    settings: Mapping[str, Any],
    *,
    data: str | Path | None = None,
    name: str = "",
    notes: str = "",
) -> Job:
    chosen, store = load_method(method), Store(data)
    settings = locate_references(chosen.settings, settings, store)
    try:
        run_id = store.get(str(source)).run_id
    except InputError:
        if not os.path.lexists(source):
            raise InputError(f"{source} is neither a file nor a run in {store.folder}.") from None
        return Import(store, chosen, Path(source), settings, name, notes)
    return Reanalysis(store, chosen, run_id, settings)


def advice(method: str, settings: Mapping[str, Any], sample: str | None = None) -> Advice:
    chosen = load_method(method)
    if chosen.advise is None:
        raise InputError(f"The method {method} has no planner.")
    return chosen.advise((sample_settings(chosen, sample) if sample else chosen.settings()).changed(settings))


def see_through(job: Job, on_tick: Callable[[], None] = lambda: None) -> int | None:
    """Start a job and wait for its end. A signal to stop aborts it, and its number is returned."""
    caught: list[int] = []
    previous = {}
    if threading.current_thread() is threading.main_thread():
        # One that is ignored stays so: a run under nohup must outlive its terminal.
        wanted = [n for n in STOP_SIGNALS if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN]
        previous = {number: signal.signal(number, lambda n, _: caught.append(n)) for number in wanted}
    try:
        job.start()
        try:
            while not job.wait(0.02):
                if caught:
                    job.abort()
                on_tick()
        except BaseException:
            job.abort()
            job.wait()
            raise
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    return caught[0] if caught else None
