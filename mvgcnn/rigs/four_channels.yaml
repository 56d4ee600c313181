# The rig of Zhang et al. 2022: blue, green, yellow and red frames are interleaved.
# Copy this file for each mouse. Paths are relative to it, and a flag overrides it.

channels: 4
fluorescence: 0 # blue, 454 nm; channels count from 0
reference: 1 # the green reflectance
correction: ratio
rate_hz: 16.8067 # of each channel; leave it out if the frames have time stamps

# dark: dark.tif # a picture or movie taken without light, or the camera's offset as a number
mask: auto # or a picture that is not zero on the brain

# Where the anterior suture and lambda are in the raw frame: x,y, counting from 1.
# They register the frames to the paper's atlas, which the published model needs.
# suture: 61,24
# lambda: 66,109

motion: false # true corrects rigid motion, and takes much longer

# The published model was trained with these.
detrend_order: 4
log_ratio: true
sigma: 1.2 # in raw pixels, of a 5 x 5 Gaussian
gsr: true

# For `preprocess --hemoglobin`: the reflectance channels in nm, and for each the extinction of HbO
# and HbR in 1/(cm M). These are means over the measured spectra of that lab's LEDs (Mouse_WOI, rig
# fcOIS2). With other LEDs, change both lines.
wavelengths: [523, 595, 640]
extinction: [[33710, 37442], [16599, 25143], [780, 5418]]
