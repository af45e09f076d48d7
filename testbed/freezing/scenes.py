"""The conditions under which simulated videos are scored."""

from bids_app.demo.freezing.video import Scene

SCENES = {
    "plain": Scene(),
    "96 x 72": Scene(width=96, height=72),
    "640 x 480": Scene(width=640, height=480, rate=10),
    "4 frames/s": Scene(rate=4),
    "30 frames/s": Scene(rate=30),
    "60 frames/s": Scene(rate=60),
    "dark": Scene(brightness=0.2),
    "overexposed": Scene(brightness=1.6, flicker=0.03),
    "no noise": Scene(noise=0),
    "heavy noise": Scene(noise=12),
    "flicker 15%": Scene(flicker=0.15),
    "rolling bands": Scene(flicker=0.08, bands=True),
    "hard compression, key frame each second": Scene(crf=36, key_every=1, noise=4),
    "each frame stored 4 times": Scene(rate=30, repeats=4),
    "picture sticks for 1.5 s": Scene(stall=1.5, noise=4, crf=17),
    "30% of frames dropped": Scene(rate=30, drops=0.3),
    "small animal": Scene(width=320, height=240, animal=0.08),
    "large animal, deep breaths": Scene(animal=0.55, breathing=0.02),
    "pale coat": Scene(coat=115),
    "white coat": Scene(coat=235),
    "all at once": Scene(
        320, 240, 30, brightness=0.5, noise=6, flicker=0.08, crf=30, key_every=2, repeats=2, drops=0.1
    ),
    "slow animal": Scene(pace=0.25),
}
