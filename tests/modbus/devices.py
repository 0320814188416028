"""Meters for pymodbus to serve. SunSpec's layouts come from the models that pysunspec2 ships."""

import json
from importlib import resources
from typing import Literal

from pymodbus.client import ModbusTcpClient
from pymodbus.simulator import DataType, SimData, SimDevice

Registers = dict[int, list[int]]
TYPES = ModbusTcpClient.DATATYPE
NOT_IMPLEMENTED = {"int16": [0x8000], "sunssf": [0x8000], "float32": [0x7FC0, 0]}


def f32(value: float, order: Literal["big", "little"] = "big") -> list[int]:
    return ModbusTcpClient.convert_to_registers(float(value), TYPES.FLOAT32, order)


def i32(value: int, order: Literal["big", "little"] = "big") -> list[int]:
    return ModbusTcpClient.convert_to_registers(value, TYPES.INT32, order)


def device(unit: int, function: int, registers: Registers) -> SimDevice:
    """A device that refuses every other register, and the other function."""
    blocks = [SimData(address, values=words, datatype=DataType.REGISTERS) for address, words in registers.items()]
    bits = [SimData(0, values=False, datatype=DataType.BITS)]
    other = [SimData(60_000, datatype=DataType.REGISTERS)]
    return SimDevice(unit, (bits, bits, blocks, other) if function == 3 else (bits, bits, other, blocks))


def sunspec_model(number: int, values: dict[str, float]) -> list[int]:
    """A model's registers. The points that `values` lacks are not implemented."""
    definition = resources.files("sunspec2") / "models" / "json" / f"model_{number}.json"
    body: list[int] = []
    for point in json.loads(definition.read_text())["group"]["points"][2:]:
        value = values.get(point["name"])
        if value is None:
            body += NOT_IMPLEMENTED.get(point["type"], [0xFFFF] * point["size"])
        else:
            body += f32(value) if point["type"] == "float32" else [int(value) & 0xFFFF]
    return [number, len(body), *body]


def sunspec(unit: int, *models: list[int], base: int = 40_000) -> SimDevice:
    words = [0x5375, 0x6E53, *sunspec_model(1, {})]
    for model in models:
        words += model
    return device(unit, 3, {base: [*words, 0xFFFF, 0]})
