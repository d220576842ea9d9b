"""Timings as a median, with the least and the greatest after it."""

import time

import numpy as np


def timed(work, *arguments, clock=time.process_time, **keywords):
    began = clock()
    work(*arguments, **keywords)
    return clock() - began


def spread(values, factor=1):
    median, least, greatest = (
        np.format_float_positional(factor * it, 3, fractional=False, trim="-")
        for it in np.percentile(values, [50, 0, 100])
    )
    return f"{median} ({least}–{greatest})"
