"""The sizes of the Kilobot's ATmega328P, and what the original kilolib takes of them."""

FLASH_BYTES = 28_672
"""The flash that a program may use: what lies below the bootloader."""
UPLOAD_BYTES = 28_160
"""What KiloGUI uploads of that: 220 pages. It cuts off the rest without a word."""

RAM_START = 0x100
RAM_BYTES = 2_048
RAM_END = RAM_START + RAM_BYTES  # one past the last byte
EEPROM_BYTES = 1_024

# An ELF has one address space. AVR tools put flash at 0, and the other memories at these offsets.
ELF_DATA_OFFSET = 0x80_0000
ELF_EEPROM_OFFSET = 0x81_0000

# How much larger a program is with the original kilolib (b95fdaf, avr-gcc 7.3.0, -O3) than with
# Kilotwin's. The original needs routines for floats, division and EEPROM. An empty program grows
# the most, and one that already holds all those routines the least.
ORIGINAL_KILOLIB_FLASH_BYTES = 6_172
ORIGINAL_KILOLIB_LEAST_FLASH_BYTES = 4_980
