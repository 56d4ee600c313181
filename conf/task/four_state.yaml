# Wake, sleep, anesthesia and movement. NREM and REM count as sleep.
states: [wake, sleep, anesthesia, movement]
merge: {nrem: sleep, rem: sleep}
