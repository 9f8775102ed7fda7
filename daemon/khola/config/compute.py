"""The settings of where heavy work is done."""

from pydantic import Field

from khola.config.fields import Section


class ComputeSettings(Section):
    """Who shares the work of `backfill`, `invert` and `image`."""

    workers: int | None = Field(None, ge=1, le=1024, examples=[2])
    """Local processes. By default, one for each core."""
    scheduler: str | None = Field(
        None, pattern=r"^(\w+://)?[\w.\[\]:-]+:\d+$", examples=["tcp://127.0.0.1:8786"]
    )
    """A Dask scheduler to use in their place. It needs the extra `cluster`, and must be trusted."""
    image_memory_gb: float = Field(2.0, gt=0)
    """`khola image` refuses a grid that would need more."""
