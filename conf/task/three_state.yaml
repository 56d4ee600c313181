# Wake, NREM and REM.
states: [wake, nrem, rem]
merge: {}
