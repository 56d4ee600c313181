# Wake and sleep. NREM and REM count as sleep. Two states get one logit and a sigmoid.
states: [wake, sleep]
merge: {nrem: sleep, rem: sleep}
