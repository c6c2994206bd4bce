#ifndef MODULE
#define MODULE
#endif
