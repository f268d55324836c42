"""What the connected switches and their cables were found to be. The API gives it as it is."""

from pydantic import BaseModel, ConfigDict, Field

from pwe3app.model.network import Profile


class _Found(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class FoundPort(_Found):
    number: int
    name: str
    speed_mbps: float | None
    up: bool


class FoundSwitch(_Found):
    name: str = Field(description="From the network file, or else made from the switch's own")
    dpid: int
    dpid_hex: str
    address: str
    description: str
    profile: Profile
    max_labels: int | None
    functions: list[str] = Field(description="Those that it carried out on test frames")
    failed: list[str] = Field(description="Those that it did not")
    ports: list[FoundPort]


class FoundCable(_Found):
    dpids: tuple[int, int]
    ports: tuple[int, int]
    oneway: bool = Field(description="Probes crossed only from the first end to the second")
    speed_mbps: float | None
    mtu: int | None
    vlans: str | None = Field(description="From the network file, since no probe can tell")
    labels: str | None


class Survey(_Found):
    switches: list[FoundSwitch]
    cables: list[FoundCable]
    notes: list[str] = Field(description="What was left out, or could not be found out, and why")
