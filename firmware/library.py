"""The libraries that firmware is linked against: their names for things, and their files."""

from pathlib import Path, PureWindowsPath

LIBRARY_FOLDER = Path(__file__).resolve().parent / "kilolib"
MODULE_LIBRARY_FOLDER = LIBRARY_FOLDER.with_name("module")
OWN_FOLDERS = (LIBRARY_FOLDER, MODULE_LIBRARY_FOLDER)
ORIGINAL_KILOLIB_SOURCES = ("kilolib.c", "message_crc.c", "message_send.S")
_LIBRARY_FILES = (*ORIGINAL_KILOLIB_SOURCES, "debug.h")
_GRID_FILES = {
    "module": ("module.c", "moduleIR.c", "moduleLED.c", "rand.c", "I2C_master.c", "PCA9635.c"),
    "dispatcher_module": ("CAN.c", "mcp2515.c", "debug.c"),
    "communication": ("kilogrid.h",),
}

# What does the job of each of kilolib's symbols in a Kilogrid module.
MODULE_NAMES = {
    "kilo_init": "module_init",
    "kilo_start": "module_start",
    "kilo_ticks": "module_ticks",
    "kilo_uid": "module_uid",
    "kilo_tx_period": "module_tx_period",
    "kilo_message_rx": "module_IR_message_rx",
    "kilo_message_tx_success": "module_IR_message_tx_success",
    "message_rx_dummy": "IR_message_rx_dummy",
    "message_tx_success_dummy": "IR_message_tx_success_dummy",
    "rx_msg": "IR_rx_message",
    "rand_seed": "rand_set_seed",
}


def is_library_file(file: str) -> bool:
    """Judge a path from debug information, which may have been written on another machine."""
    path = PureWindowsPath(file)  # takes both kinds of slash
    is_own = path.parent in map(PureWindowsPath, OWN_FOLDERS)
    is_of_grid = path.name in _GRID_FILES.get(path.parent.name, ())
    is_known = path.name in _LIBRARY_FILES or path.suffix == ".S"
    return is_own or is_of_grid or is_known or "/avr/include/" in path.as_posix()
