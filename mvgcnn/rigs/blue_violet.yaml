# Blue (470 nm) and violet (405 nm) frames are interleaved, as on the rigs that wfield serves.
# Copy this file for each mouse. Paths are relative to it, and a flag overrides it.

channels: 2
fluorescence: 0 # blue; if the first frame is violet, swap these two
reference: 1 # violet, under which GCaMP hardly depends on calcium
correction: regression # blood changes the two by different amounts, so a ratio would not do
# rate_hz: 30 # of each channel; needed unless the file states it

# dark: 100 # the camera's offset, or a picture or movie taken without light
mask: auto # or a picture that is not zero on the brain

# Where the anterior suture and lambda are in the raw frame: x,y, counting from 1.
# They register the frames to the paper's atlas, which the published model needs.
# suture: 256,80
# lambda: 256,455

motion: true # estimated on the blue frames, and applied to both
gsr: true # the published model was trained with global signal regression
