"""The `[console]` table."""

from pydantic import Field

from acqd.settings import Settings


class ConsoleSettings(Settings):
    enabled: bool = True
    port: int = Field(8750, ge=0, le=65535)
