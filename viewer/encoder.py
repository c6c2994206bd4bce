"""Stream frames into an MP4 or a GIF, through the ffmpeg that imageio-ffmpeg ships."""

import subprocess
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import imageio_ffmpeg
import pygame
from pygame import Surface

from ..errors import KilotwinError

_GIF_COLORS = 64
# What browsers, Keynote and PowerPoint all play, and in the colours that were drawn.
_MP4 = (
    "-vf scale=out_color_matrix=bt709 -colorspace bt709 -color_primaries bt709 -color_trc bt709 "
    "-c:v libx264 -preset veryfast -crf 20 -pix_fmt yuv420p -movflags +faststart -f mp4"
)


def write_mp4(frames: Iterable[Surface], size: tuple[int, int], fps: float, file: Path) -> None:
    _encode(frames, size, fps, [*_MP4.split(), f"file:{file}"])


def write_gif(
    frames: Iterable[Surface],
    samples: Iterable[Surface],
    size: tuple[int, int],
    fps: float,
    file: Path,
) -> None:
    """Take the palette from `samples`. To find it by itself, ffmpeg would keep every frame."""
    with tempfile.TemporaryDirectory() as folder:
        palette = f"file:{Path(folder, 'palette.png')}"
        choose = ["-vf", f"palettegen=max_colors={_GIF_COLORS}", "-update", "1"]
        _encode(samples, size, fps, [*choose, palette])
        apply = ["-i", palette, "-lavfi", "paletteuse=dither=none", "-f", "gif"]
        _encode(frames, size, fps, [*apply, f"file:{file}"])


def _encode(
    frames: Iterable[Surface], size: tuple[int, int], fps: float, output: list[str]
) -> None:
    try:
        program = imageio_ffmpeg.get_ffmpeg_exe()
    except RuntimeError as error:
        raise KilotwinError(f"videos need ffmpeg: {error}") from None
    source = f"-f rawvideo -pix_fmt rgb0 -s {size[0]}x{size[1]} -r {fps} -i -"
    command = [program, "-y", "-loglevel", "error", *source.split(), *output]
    with tempfile.TemporaryFile() as log:
        ffmpeg = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log)
        assert ffmpeg.stdin is not None
        try:
            with suppress(BrokenPipeError), ffmpeg.stdin:  # Then its log says why it stopped.
                for frame in frames:
                    ffmpeg.stdin.write(pygame.image.tobytes(frame, "RGBX"))
            ffmpeg.wait()
        finally:
            ffmpeg.kill()
            ffmpeg.wait()
        if ffmpeg.returncode:
            log.seek(0)
            reason = log.read(600).decode(errors="replace").strip()
            raise KilotwinError(f"ffmpeg could not write the video: {reason or 'it was stopped'}")
