# How much signal the network sees. By default the scored epoch, or 10 s where there is none.
seconds: null
