"""Files as rigs write them, each made with its format's own library."""

import json
from datetime import UTC, datetime

import edfio
import h5py
import matio
import numpy as np
import tifffile

from mvgcnn.io import ReadOptions, Traces, open_recording, write_traces_file


def frames_in(movie):
    frames, numbers = (
        np.empty((movie.frames, *movie.frame_shape), movie.array.dtype.newbyteorder("=")),
        np.arange(movie.frames),
    )
    movie.read_frames(numbers, np.full(movie.frames, movie.channel), frames)
    # Regions are averaged through the chunks, and raw movies are read by the frame.
    np.testing.assert_allclose(movie.mean_frame(), frames.mean(axis=0, dtype=float), atol=1e-6)
    return frames


def read_movie(path, **options):
    """The frames, and the recording for its rate and times."""
    with open_recording(path, ReadOptions(**options)) as recording:
        frames = frames_in(recording.content)
        return frames, recording.as_traces(np.zeros((1, len(frames))), None)


def write_ome(path, movie, times_s, **options):
    """`movie` is (frame, channel, row, column), and the channels are a millisecond apart."""
    times_ms = (1000 * times_s[:, None] + np.arange(movie.shape[1])).ravel().tolist()
    planes = {"DeltaT": times_ms, "DeltaTUnit": ["ms"] * len(times_ms)}
    metadata = {"axes": "TCYX", "TimeIncrement": 0.001, "Plane": planes}
    tifffile.imwrite(path, movie, ome=True, metadata=metadata, photometric="minisblack", **options)


def write_micro_manager(folder, movie, times_s, version, with_log):
    """A file for each plane of `movie` (frame, channel, row, column)."""
    folder.mkdir(parents=True)
    log = {"Summary": {"Interval_ms": 0}}
    for frame, channel in np.ndindex(movie.shape[:2]):
        name = f"img_channel{channel:03}_position000_time{frame:09}_z000.tif"
        name = name if version == 2 else f"img_{frame:09}_{['470 nm', 'Green_2'][channel]}_000.tif"
        about = {"ElapsedTime-ms": 1000 * times_s[frame] + channel, "FileName": name}
        log[f"Metadata-Default/{name}" if version == 2 else f"FrameKey-{frame}-{channel}-0"] = about
        info = {} if with_log else {"Info": json.dumps(about)}
        tifffile.imwrite(folder / name, movie[frame, channel], imagej=True, metadata=info)
    if with_log:  # without its last brace, as after a crash
        (folder / "metadata.txt").write_text(json.dumps(log, indent=2)[:-1])


class Nwb:
    """An NWB file that is built with pynwb. It starts at 09:00 on 1 March 2024."""

    def __init__(self):
        from pynwb import NWBFile, TimeSeries
        from pynwb.ophys import OpticalChannel

        self.file = NWBFile("test", "id", datetime(2024, 3, 1, 9, tzinfo=UTC))
        self.plane = self.file.create_imaging_plane(
            name="plane",
            optical_channel=OpticalChannel("green", "green", 520.0),
            description="cortex",
            device=self.file.create_device(name="camera"),
            excitation_lambda=470.0,
            imaging_rate=99.0,
            indicator="GCaMP6f",
            location="cortex",
        )
        self.ophys = self.file.create_processing_module("ophys", "traces")
        self.file.add_acquisition(TimeSeries(name="wheel", data=np.ones(500), unit="m", rate=50.0))

    def add_movie(self, name="raw", **fields):
        from pynwb.ophys import OnePhotonSeries

        series = OnePhotonSeries(name=name, imaging_plane=self.plane, unit="a.u.", **fields)
        self.file.add_acquisition(series)
        return series

    def add_traces(self, data, rows, names=None, kind="DfOverF", **fields):
        from pynwb import ophys

        segmentation = self.ophys.add(ophys.ImageSegmentation(name=f"{kind}Regions"))
        table = segmentation.create_plane_segmentation("regions", self.plane, "regions")
        for row in range(max(rows) + 1):
            table.add_roi(pixel_mask=[(row, 0, 1.0)])
        if names:
            table.add_column("acronym", "name", list(names))
        rois = table.create_roi_table_region("used", region=list(rows))
        container = self.ophys.add(getattr(ophys, kind)())
        container.create_roi_response_series(
            name="traces", data=data, rois=rois, unit="1", **fields
        )

    def add_intervals(self, name, onset_s, end_s, **columns):
        table = self.file.create_time_intervals(name, "intervals")
        for column in columns.keys() - {"tags"}:
            table.add_column(column, column)
        for at, (start, stop) in enumerate(zip(onset_s, end_s, strict=True)):
            row = {column: values[at] for column, values in columns.items()}
            table.add_interval(float(start), float(stop), **row)

    def write(self, path):
        from pynwb import NWBHDF5IO

        with NWBHDF5IO(path, "w") as io:
            io.write(self.file, cache_spec=False)
        return path


def _write_struct(path, version):
    names = np.array([[np.array(["L-V1"]), np.array(["R-V1"])]], object)
    run = np.array(
        [[(_TRACES, names, np.array(10.0))]], [(n, object) for n in ("x", "names", "fs")]
    )
    matio.save_to_mat(path, {"run": run}, version)


def _write_hdf5(path):
    with h5py.File(path, "w") as file:
        movie = file.create_dataset("rig/film", data=_MOVIE, compression="gzip")
        movie.attrs["axes"] = np.bytes_("tyx")
        file["rig/time_ms"] = 100 * np.arange(len(_MOVIE))


def _write_bare_nwb(path):
    """Only what the reader looks at, so that most of its bytes matter."""
    with h5py.File(path, "w") as file:
        file["session_start_time"] = np.bytes_("2024-03-01T09:00:00")
        file["regions/name"] = np.array([b"L-V1", b"R-V1"])
        series = file.create_group("dff")
        series.update(data=_TRACES.T, rois=[1, 0], starting_time=2.0, channel_conversion=[1.0, 2])
        series["data"].attrs["conversion"] = 0.5
        series["rois"].attrs["table"] = file["regions"].ref
        series["starting_time"].attrs["rate"] = 10.0
        states = file.create_group("sleep")
        states.update(start_time=[2.0, 3], stop_time=[3.0, 4], tags_index=[1, 2])
        states["tags"] = np.array([b"wake", b"nrem"])


def _write_edf(path):
    signals = [edfio.EdfSignal(row, 10, label=f"EEG{n}") for n, row in enumerate(_TRACES)]
    notes = [edfio.EdfAnnotation(n, 1, f"Sleep stage {state}") for n, state in enumerate("WR")]
    edfio.Edf(signals, annotations=notes).write(path)
    path.write_bytes(path.read_bytes().replace(b"EDF+C", b"EDF+D"))


_MOVIE = np.arange(12 * 5 * 6, dtype=np.uint16).reshape(12, 5, 6)
_TRACES = np.sin(np.arange(60.0)).reshape(2, 30)


def _write_labcams(path):
    with tifffile.TiffWriter(path) as tiff:
        for number, frame in enumerate(_MOVIE):
            tiff.write(frame, description=f"id:{number};timestamp:{number / 10}", metadata=None)


def write_atf(path, sweeps, starts_ms, names=("IN 0", "IN 1"), units=("mV", "uV")):
    """`sweeps` is (sweep, signal, sample), at 1 kHz."""
    titles = [f'"Trace #{n + 1} ({unit})"' for n in range(len(sweeps)) for unit in units]
    lines = [
        "ATF\t1.0",
        f"4\t{len(titles) + 1}     ",
        '"AcquisitionMode=Episodic Stimulation"',
        '"Comment="',
        f'"SweepStartTimesMS={",".join(f"{ms:.3f}" for ms in starts_ms)}"',
        "\t".join(['"Signals="', *[f'"{name}"' for name in names] * len(sweeps)]),
        "\t".join(['"Time (s)"', *titles]),
    ]
    for sample, row in enumerate(sweeps.reshape(len(titles), -1).T):
        lines.append("\t".join(map(str, [sample / 1000, *row])))
    path.write_text("\r\n".join(lines), newline="")


SMALL_FILES = {
    "old.mat": lambda path: _write_struct(path, "v7"),
    "new.mat": lambda path: _write_struct(path, "v7.3"),
    "x.h5": _write_hdf5,
    "x.nwb": _write_bare_nwb,
    "x.npy": lambda path: np.save(path, _TRACES[:, :9].astype(np.float16)),
    "x.npz": lambda path: np.savez(path, x=_TRACES, fs=10),
    "x.edf": _write_edf,
    "x.atf": lambda path: write_atf(path, np.tile(_TRACES[:2, :12], (2, 1, 1)), [0, 20]),
    "rgb.tif": lambda path: tifffile.imwrite(path, _MOVIE[..., None].repeat(3, -1).astype("u1")),
    "labcams.tif": _write_labcams,
    "traces.h5": lambda path: write_traces_file(path, Traces(path, _TRACES, rate_hz=10)),
    "plain.tif": lambda path: tifffile.imwrite(path, _MOVIE, compression="zlib", metadata=None),
    "imagej.tif": lambda path: tifffile.imwrite(
        path, _MOVIE, imagej=True, metadata={"axes": "TYX", "finterval": 0.1}
    ),
    "x.ome.tif": lambda path: write_ome(
        path, _MOVIE[:, None], np.arange(12) / 10, compression="lzw", rowsperstrip=3
    ),
}
