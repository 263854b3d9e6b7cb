// The HINTs that bound a region of interest.

#include "textflag.h"

TEXT ·begin(SB),NOSPLIT|NOFRAME,$0-0
	WORD	$0x4d002013
	RET

TEXT ·end(SB),NOSPLIT|NOFRAME,$0-0
	WORD	$0x4d102013
	RET
