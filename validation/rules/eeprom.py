"""`EEMEM` variables, which the uploader leaves out and which lie on the calibration."""

from ...firmware.eeprom import eeprom_cautions
from ..findings import Finding
from ..rule import Rule
from ..subject import Monitor


class EepromVariables(Monitor):
    def conclude(self) -> None:
        file = self.source.place([self.source.entry("main")]).file
        for text in eeprom_cautions(self.subject.firmware):
            self.subject.findings.add(Finding("eeprom", "warning", file, 0, text), text)


RULE = Rule(
    "eeprom",
    why="A .hex file holds no EEPROM, and the linker does not know what kilolib keeps there.",
    fix="Use fixed addresses from 256 on, as in eeprom_read_byte((uint8_t *)256), and no EEMEM.",
    monitors=(EepromVariables,),
)
