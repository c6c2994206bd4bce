from c_programs import EMPTY, MAIN, initial_value, stand_in_kilolib, write

from kilotwin.firmware.hexfile import intel_hex
from kilotwin.firmware.toolchain import load_firmware


def test_without_kilolib_there_is_an_elf_but_no_hex(cli, tmp_path):
    write(tmp_path / "a.c", "int n = N + BARE; void loop(void) { int unused; }" + MAIN)
    outcome = cli("build", "a.c", "-DN=4", "--define", "BARE", "--flag=-Os")
    assert outcome.status == 0
    assert "112 of  2,048 bytes" in outcome.out
    assert "a.c:1: unused variable" in outcome.err
    assert "--kilolib" in outcome.err
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.c", "a.elf"]
    assert initial_value(load_firmware("a.elf"), "n") == 5


def test_with_kilolib_there_is_a_hex(cli, tmp_path):
    write(tmp_path / "a.c", EMPTY)
    library = stand_in_kilolib(tmp_path / "library")
    assert cli("build", "a.c", "--kilolib", library, "--out", "made").status == 0
    firmware = load_firmware("made/a.elf")
    assert (tmp_path / "made" / "a.hex").read_bytes() == intel_hex(firmware.flash)


def test_a_different_build_is_replaced_only_on_request(cli, tmp_path):
    write(tmp_path / "a.c", "int n = N;" + EMPTY)
    assert [cli("build", "a.c", "-DN=1").status for _ in range(2)] == [0, 0]
    refused = cli("build", "a.c", "-DN=2")
    assert (refused.status, "--overwrite" in refused.err) == (2, True)
    assert initial_value(load_firmware("a.elf"), "n") == 1
    assert cli("build", "a.c", "-DN=2", "--overwrite").status == 0
    assert initial_value(load_firmware("a.elf"), "n") == 2


def test_a_faulty_program_exits_with_1_and_a_missing_one_with_2(cli, tmp_path):
    write(tmp_path / "a.c", "\nint n = ;" + EMPTY)
    outcome = cli("build", "a.c")
    assert (outcome.status, "a.c:2: expected expression" in outcome.err) == (1, True)
    assert cli("build", "b.c").status == 2


def test_what_the_uploader_would_cut_off_runs_but_gets_no_hex_and_fails_the_check(cli, tmp_path):
    table = "#include <avr/pgmspace.h>\nconst char t[N] PROGMEM = {1}; volatile char v;"
    write(tmp_path / "a.c", table + "void loop(void) { v = pgm_read_byte(t); }" + MAIN)
    library = stand_in_kilolib(tmp_path / "library")
    outcome = cli("build", "a.c", "-DN=28200", "--kilolib", library)
    assert (outcome.status, "28,160" in outcome.err) == (1, True)
    assert not (tmp_path / "a.hex").exists()
    options = "--set", "robots.0.defines.N=21400", "--set", "duration_s=1"
    assert cli("check", "a.c", *options).status == 1
    outcome = cli("run", "a.c", *options)
    assert (outcome.status, "KiloGUI uploads 28,160" in outcome.err) == (0, True)
