"""A channel's quality: statistics of its samples, and its noise spectrum."""

from khola.methods.quality.density import PERIODS_S, acceleration_correction_db, smoothed_density_db
from khola.methods.quality.noise_models import high_noise_db, low_noise_db
from khola.methods.quality.samples import count_clipped, count_spikes

__all__ = [
    "PERIODS_S",
    "acceleration_correction_db",
    "count_clipped",
    "count_spikes",
    "high_noise_db",
    "low_noise_db",
    "smoothed_density_db",
]
