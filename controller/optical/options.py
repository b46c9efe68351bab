"""The options of every scheme that plans spectrum."""

from typing import TypeGuard

from pydantic import Field

from controller.optical.equipment import Equipment
from controller.schemes.base import Options
from controller.trees.registry import ALGORITHMS
from topologies.errors import InputError
from topologies.model import DEFAULT_KM, Topology


def has_optical_layer(options: Options) -> "TypeGuard[PacketOverOpticalOptions]":
    return isinstance(options, PacketOverOpticalOptions) and options.optical


class OpticalOptions(Options):
    bit_rate: float = Field(100.0, gt=0, description="The Gb/s of each optical signal")
    algorithm: str = Field(
        "embt", description="How signals are routed: embt, mbt, spt or any other tree algorithm"
    )
    equipment: str | None = Field(
        None, min_length=1, description="A YAML file with the band, the modes and the margins"
    )
    effort: int = Field(1, ge=1, le=100, description="Multiplies the rounds of search for a tree")

    def check(self, topology: Topology | None) -> None:
        ALGORITHMS.find(self.algorithm)
        equipment = self.load_equipment()
        try:
            equipment.modes_for(self.bit_rate)
        except InputError as error:
            raise InputError(f"option bit_rate: {error}") from None

    def warnings(self, topology: Topology | None) -> list[str]:
        from controller.optical.planner import length_warning

        if topology is None:
            return [
                f"there is no topology file, so every link is taken to be {DEFAULT_KM:g} km long; "
                "set MCASTLAB_TOPOLOGY to give lengths"
            ]
        return [warning] if (warning := length_warning(topology)) else []

    def load_equipment(self) -> Equipment:
        if self.equipment is None:
            return Equipment()
        from controller.optical.equipment_file import load_equipment

        return load_equipment(self.equipment)


class PacketOverOpticalOptions(OpticalOptions):
    optical: bool = Field(False, description="Make each link a lightpath across optical bridges")

    def check(self, topology: Topology | None) -> None:
        if self.optical and topology is None:
            raise InputError(
                "option optical needs to know where the fibres go; set MCASTLAB_TOPOLOGY, and "
                "start the network with mcastlab up --controller HOST:PORT"
            )
        if self.optical:
            super().check(topology)
        elif unused := sorted(self.model_fields_set & OpticalOptions.model_fields.keys()):
            raise InputError(f"option {unused[0]} is about lightpaths; add --option optical=true")

    def warnings(self, topology: Topology | None) -> list[str]:
        return super().warnings(topology) if self.optical else []
