states: [wake, sleep, anesthesia, movement]
merge: {nrem: sleep, rem: sleep}
