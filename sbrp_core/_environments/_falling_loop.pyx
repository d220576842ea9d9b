"""Sedimentation of elements that have fixed speeds, such as bins.

It is third order, with no new extremum: Leonard's QUICKEST with the ULTIMATE limiter.
"""

cimport cython
from libc.math cimport ceil

import numpy as np

cdef extern from "_dispatch.h" nogil:
    """
    SBRP_DISPATCH(fall_rows)
    """
    int fall_rows_at(int level, void *work) except -1

cdef double TRACE = 1e-200  # smaller fluxes are left out, or they would decay into slow denormals


@cython.final
cdef class Work:
    cdef:
        double share, updraught, most_per_speed
        const double[::1] speeds, per_speed
        double[:, :, :] drops
        double[:, ::1] landed
        double[::1] courant, room, upwind, flux


def fall(drops, speeds, per_speed, share, updraught, int vector_level):
    """Step `drops`, [element, column, layer], in place, and return what landed below each column.

    `per_speed` is the step over each layer's thickness, and `share` the part of the first layer
    that is above the ground, where the air has this `updraught`.
    """
    cdef Work work = Work()
    if drops.strides[2] != 8 or len(per_speed) != drops.shape[2] or len(speeds) != len(drops):
        raise ValueError("The layers must be adjacent, and each element needs a speed.")
    work.drops, work.speeds, work.per_speed = drops, speeds, per_speed
    work.share, work.updraught, work.most_per_speed = share, updraught, per_speed.max()
    work.landed = landed = np.zeros(drops.shape[:2])
    work.courant, work.room, work.upwind, work.flux = np.zeros((4, len(per_speed) + 2))
    with nogil:
        fall_rows_at(vector_level, <void *>work)
    return landed


cdef int run_rows "fall_rows"(void *work) except -1 nogil:
    cdef Py_ssize_t row
    for row in range((<Work>work).drops.shape[0]):
        fall_row(<Work>work, row)
    return 0


cdef inline int fall_row(Work work, Py_ssize_t row) except -1 nogil:
    cdef Py_ssize_t i, column, end, _part, layers = work.drops.shape[2]
    cdef double parts = max(ceil(work.speeds[row] * work.most_per_speed), 1.0)
    cdef double speed = work.speeds[row] / parts, rise = work.updraught / parts
    cdef double *held
    cdef bint ready = False
    for column in range(work.landed.shape[1]):
        held, end = &work.drops[row, column, 0], layers
        while end and held[end - 1] == 0:
            end -= 1
        if not end:
            continue
        for i in range(0 if ready else layers):
            work.courant[i] = min(speed * work.per_speed[i], 1.0)
            work.room[i] = (1 - work.courant[i]) / max(work.courant[i], 1e-2)
        ready = True
        for _part in range(<Py_ssize_t>parts):
            fluxes(work, held, end)
            work.landed[row, column] += land(work, held, rise)
            for i in range(1, end):
                held[i] = (held[i] - work.flux[i]) + work.flux[i + 1]
    return 0


cdef inline int fluxes(Work work, const double *held, Py_ssize_t end) except -1 nogil:
    """What leaves each layer but the first. Those from `end` up are empty."""
    cdef Py_ssize_t i
    cdef double *upwind = &work.upwind[0]
    cdef double *flux = &work.flux[0]
    cdef const double *courant = &work.courant[0]
    cdef const double *room = &work.room[0]
    cdef double ahead, behind, rest, third_order, least, most
    for i in range(end):
        upwind[i] = courant[i] * held[i] if courant[i] * held[i] > TRACE else 0.0
    upwind[0] /= work.share
    upwind[end] = flux[end] = 0
    for i in range(1, end):
        ahead, behind, rest = upwind[i - 1] - upwind[i], upwind[i] - upwind[i + 1], 1 - courant[i]
        third_order = rest * (ahead + behind + rest * ahead + courant[i] * behind) * (1.0 / 6)
        least, most = min(ahead, behind * room[i]), max(ahead, behind * room[i])
        third_order = min(max(third_order, min(most, 0.0)), max(least, 0.0))
        flux[i] = min(max(upwind[i] + third_order, 0.0), held[i])
    return 0


cdef inline double land(Work work, double *held, double rise) except -1 nogil:
    """What reaches the ground, as `transport._land` finds it."""
    cdef double own = max(work.courant[0] - rise * work.per_speed[0], 0.0), share = work.share
    cdef double next_up = work.courant[1] - rise * work.per_speed[1], arriving = work.flux[1]
    cdef double passing = arriving * (1 - share / next_up) if next_up > share else 0.0
    cdef double leaving = held[0] * min(own / share, 1.0) if held[0] > TRACE else 0.0
    held[0] = max((held[0] - leaving) + (arriving - passing), 0.0)
    return leaving + passing
