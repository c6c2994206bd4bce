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
# Kilotwin's: by its own code, and by those of the routines below that the program does not have.
ORIGINAL_KILOLIB_LEAST_FLASH_BYTES = 4_980
ORIGINAL_KILOLIB_ROUTINE_BYTES = {
    **{"__addsf3": 218, "__mulsf3": 218, "__divsf3": 228, "__fixsfsi": 14, "__fixunssfsi": 94},
    **{"__floatsisf": 122, "__fp_inf": 12, "__fp_nan": 6, "__fp_pscA": 14, "__fp_pscB": 14},
    **{"__fp_round": 34, "__fp_split3": 68, "__fp_zero": 14, "__tablejump2__": 12},
    **{"__divmodhi4": 40, "__udivmodhi4": 40, "eeprom_read_byte": 16, "eeprom_write_byte": 28},
}
