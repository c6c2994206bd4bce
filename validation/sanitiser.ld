/* The sanitiser describes each of its checks in a record. Kilotwin reads those from the ELF, so they
 * are placed outside all of the robot's memories, where they cost no RAM. */
SECTIONS
{
  .sanitiser 0x901000 : { *(.data..Lubsan*) }
}
INSERT BEFORE .data;
