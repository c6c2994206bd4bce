/* Printing over a module's serial port. */
#ifndef __DEBUG_H__
#define __DEBUG_H__

void cprints(const char *text); /* on a line of its own */
void cprinti(int number);       /* in a column 11 wide */

#endif
