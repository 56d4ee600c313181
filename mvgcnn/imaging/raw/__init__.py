"""From raw frames to a corrected calcium signal, as in the paper's section 2.3.

`reduction` runs the steps, which are, in order:

    frames        read the file in blocks
    survey        first pass: measure each image, and sum what each pixel's trend needs
    channels      sort the images into channels, also after dropped frames
    faults        flag unlit frames, flashes and saturation
    motion        detect rigid motion, and correct it on request
    checking      run the steps so far, and settle the mask
    correction    second pass: detrend, correct for blood and take the log
    registration  smooth, register and average over regions, with one matrix
    hemoglobin    HbO and HbR from the reflectance channels, on request

Memory holds a few blocks of frames and a few images. The package is slow to import, so only a
recording with a rig loads it.

A *plane* is one image in the file, of any channel. A *cycle* is one plane of each channel, and
becomes one frame of the result.
"""
