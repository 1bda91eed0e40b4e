"""Audio files as browsers, phones and pipes write them, made by FFmpeg's encoders."""

import io

import av
import numpy as np


class _Pipe:
    """An output that cannot seek, so that no length can be filled in afterwards."""

    def __init__(self, sink):
        self.write = sink.write


def chirp(seconds=2.0, rate=16000):
    """Noise and then a rising tone: the bit rate starts high, and no two stretches are alike."""
    time = np.arange(int(seconds * rate)) / rate
    noise = np.random.default_rng(0).normal(0, 3000, len(time)) * (time < 0.2)
    return (noise + 8000 * np.sin(2 * np.pi * (300 + 200 * time) * time)).astype(np.int16)


def encode(samples, rate, container, codec, *, piped=False, gap=0, options=None, **muxing):
    """`gap` is the seconds by which the timestamps jump half-way."""
    sink = io.BytesIO()
    layout = "mono" if samples.ndim == 1 else "stereo"
    with av.open(_Pipe(sink) if piped else sink, "w", container, options=muxing) as output:
        stream = output.add_stream(codec, rate, options, layout=layout)
        frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), "s16", layout)
        frame.rate, frame.pts = rate, 0
        packets = [*stream.encode(frame), *stream.encode(None)]
        for packet in packets[len(packets) // 2 :] if gap else ():
            packet.pts = packet.dts = packet.pts + int(gap / packet.time_base)
        output.mux(packets)
    return sink.getvalue()
