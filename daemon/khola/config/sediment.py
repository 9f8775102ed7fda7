from khola.config.fields import LocalPath, Section


class Gauge(Section):
    """A river gauge."""

    file: LocalPath
    """A table of times and stage or discharge."""


class SedimentSite(Section):
    """A place where bedload is estimated."""
