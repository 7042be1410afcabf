import argparse
import importlib
import os
import platform

BENCHMARKS = {
    "rof": "speed.rof_steps",
    "denoise": "speed.default_denoising",
    "stereo": "speed.default_stereo",
    "short": "speed.short_way",
    "differences": "differences.errors",
    "torch": "device.sweeps",
    "threads": "machine.threads",
    "crowding": "machine.crowding",
    "scaling": "machine.scaling",
    "startup": "machine.start_up",
    "scenes": "stereo.accuracy_on_scenes",
    "confidence": "stereo.confidence_on_scenes",
    "rows": "stereo.row_errors",
    "fmd": "denoising.microscopes",
    "specimens": "denoising.drawn_specimens",
    "photographs": "denoising.photographs",
    "photometry": "denoising.photometry",
    "psnr": "denoising.gaussian_noise",
    "detectors": "denoising.detectors",
    "colour": "denoising.colour",
    "outliers": "denoising.outliers",
    "movies": "movies.real_movies",
    "events": "movies.events",
    "drift": "movies.drawn_movies",
    "heights": "focus.heights",
    "fused": "focus.all_in_focus",
    "stacks": "focus.time_and_memory",
    "stop": "focus.stopping",
    "surfaces": "surfaces.heights",
    "tissues": "surfaces.other_tissues",
    "surface-time": "surfaces.time_and_memory",
    "tiles": "large.tiles",
    "gigabyte": "large.gigabyte",
    "gigabyte-steps": "large.gigabyte_with_steps",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="./scripts/benchmark")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}")
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    # Set before the libraries load, so that we and the peers all get two threads.
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ[variable] = "2"
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names:
        module, function = BENCHMARKS[name].split(".")
        print(f"\n## {name}\n")
        try:
            getattr(importlib.import_module(f"benchmarks.{module}"), function)()
        except importlib.import_module("benchmarks.inputs").MissingDataError as error:
            print(f"Skipped: {error}")


main()
