"""Tries a denoiser of one's own in PnP-SD, and plots a frame's delay-Doppler channel to channel.png."""

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import otfs_modem

Real = NDArray[np.float32]


def nearest_point(symbols: NDArray[np.complex64], variances: Real, levels: Real) -> tuple[NDArray[np.complex64], Real]:
    """Hard decisions, taken to be wrong by as much as they moved the symbols."""
    real, imag = (levels[abs(axis[..., None] - levels).argmin(-1)] for axis in (symbols.real, symbols.imag))
    decided = real + 1j * imag
    return decided, np.minimum(abs(decided - symbols) ** 2, variances)


transmitter = otfs_modem.Transmitter("default")
sent = np.concatenate([transmitter.send_test_frames(200, "16qam-1/2"), transmitter.flush()])
channel = otfs_modem.Channel("default", model="eva", doppler_hz=1125, snr_db=9.5)
heard = np.concatenate([channel.process(sent), channel.finish()])

for name, denoiser in [("built-in", None), ("nearest point", nearest_point)]:
    receiver = otfs_modem.Receiver("default", denoiser=denoiser, stages=True)
    frames = receiver.receive(heard) + receiver.finish()
    print(f"{name}: {sum(frame.ok for frame in frames)} of 200 frames")

stages = next(frame.stages for frame in frames[100:] if frame.stages and frame.ok)
power_db = 10 * np.log10((abs(stages.gains) ** 2).mean(axis=0) + 1e-12)
plt.pcolormesh(stages.doppler_hz, stages.delays_us, power_db - power_db.max(), vmin=-30)
plt.colorbar(label="Power (dB)")
plt.gca().set(xlabel="Doppler shift (Hz)", ylabel="Delay (µs)", title="EVA at 1,125 Hz, as PnP-CE sees one frame")
plt.savefig("channel.png")
