"""The default measure of motion in video: find the animal, and measure the animal.

Pictures are scaled until the animal has one size, so that lengths in pixels here are lengths on its body.
"""
