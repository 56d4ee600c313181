states: [wake, nrem, rem]
merge: {}
