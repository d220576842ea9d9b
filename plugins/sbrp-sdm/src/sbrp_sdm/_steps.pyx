"""The all-or-nothing step of Shima et al. (2009), and the choice of its length.

A member's state is an array of two columns. Row 0 is its random generator, in halves that a float
holds exactly. Row 1 is the number of particles and the water in kg that has overflowed. Each later
row is a particle: its mass and its multiplicity.
"""

cimport cython
from libc.math cimport ceil, floor, log
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

cdef extern from *:
    """
    #ifdef __GNUC__
    #define sdm_lowest_bit __builtin_ctzll
    #else
    static int sdm_lowest_bit(unsigned long long bits) {
        int place = 0;
        while (!(bits >> place & 1)) place++;
        return place;
    }
    #endif
    """
    int lowest_bit "sdm_lowest_bit"(uint64_t bits) nogil

cdef enum:
    HEADER_ROWS = 2
    # A positive float's leading bits rise with its logarithm, so a shift finds its cell.
    CELL_SHIFT = 48  # 16 cells of the kernel's table in each doubling of mass
    CLASS_SHIFT = 51  # 2 classes in each
    MOST_CLASSES = 256
    JOIN_SHIFT = 46  # masses that agree in the other bits are within 1.6 % of each other
    JOIN_CELLS = 32  # in a class
    BLOCK = 64  # pairs that are tried together, one for each bit of a mask
    STEPS_A_SURVEY = 32
    WORK_A_CALL = 30_000_000  # particle steps; Python sees a Ctrl-C between two calls

HEADER, SHIFTS = HEADER_ROWS, (CELL_SHIFT, CLASS_SHIFT)

# A particle's `share`, over the one that it would have if all were alike.
cdef double SPLIT_ABOVE = 3, JOIN_BELOW = 0.75

cdef struct Particle:
    double mass
    double multiplicity

cdef struct Member:
    Particle* particles
    Py_ssize_t count, room
    uint64_t generator
    double overflow
    Py_ssize_t capped
    bint spent  # some particle has no drops left
    double most[MOST_CLASSES]  # no particle of a class has a higher multiplicity
    double fastest  # no pair has a higher K ξj / ⌊ξj/ξk⌋
    double mean_multiplicity[MOST_CLASSES]  # this and the next are from the last survey
    double water_weight, third_moment_weight


cdef inline uint64_t random_bits(uint64_t* generator) noexcept nogil:
    """The SplitMix64 generator."""
    generator[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t bits = generator[0]
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return bits ^ (bits >> 31)


cdef inline int64_t bits_of(double mass) noexcept nogil:
    cdef int64_t bits
    memcpy(&bits, &mass, 8)
    return bits


cdef inline double higher(Particle* first, Particle* second) noexcept nogil:
    return max(first.multiplicity, second.multiplicity)


@cython.final
cdef class Stepper:
    """The constants of one run. Any number of threads may advance members with it at once."""

    cdef:
        const double[::1] nodes
        const float[:, ::1] values
        const Py_ssize_t[::1] first_node
        const double[:, ::1] bounds
        Py_ssize_t first_cell, first_class, classes
        double heaviest, volume, dt, tolerance
        bint jumps, splitting

    def __init__(self, table, heaviest, volume, dt, tolerance, splitting):
        self.nodes, self.jumps = table.nodes, table.nodes.size > table.first_node.size
        self.values, self.first_node, self.bounds = table.values, table.first_node, table.bounds
        self.first_cell = bits_of(self.nodes[0]) >> CELL_SHIFT
        self.first_class = bits_of(self.nodes[0]) >> CLASS_SHIFT
        self.classes = self.bounds.shape[0]
        if self.classes > MOST_CLASSES or heaviest >= table.nodes[table.nodes.size - 1]:
            raise ValueError("the kernel's table is too wide, or ends too soon")
        self.heaviest, self.volume, self.dt, self.tolerance = heaviest, volume, dt, tolerance
        self.splitting = splitting

    def advance(self, double[:, ::1] state, double seconds):
        """Take steps in place. Returns the seconds still to go, the steps, and how many pairs
        met the cap on multiple merging, which only round-off can bring about."""
        cdef Member member
        cdef Py_ssize_t steps = 0, work = 0
        cdef double longest = 0, step
        member.generator = <uint64_t>state[0, 0] << 32 | <uint64_t>state[0, 1]
        member.particles, member.count = particles_of(state), <Py_ssize_t>state[1, 0]
        member.room = state.shape[0] - HEADER_ROWS
        member.overflow, member.capped, member.spent = state[1, 1], 0, False
        with nogil:
            while seconds > 0 and member.count > 1 and work < WORK_A_CALL:
                if steps % STEPS_A_SURVEY == 0:
                    longest = self.survey(&member)
                    if self.splitting:
                        self.split(&member)
                # The length is fixed before the pairs are drawn. A step that was shortened for the
                # pairs at hand would give the fastest of them too little of the time.
                step = min(longest, self.volume / (member.fastest * pair_weight(member.count)))
                step = seconds / max(ceil(seconds / step * (1 - 1e-12)), 1.0)
                self.collide(&member, step)
                seconds -= step
                steps += 1
                work += member.count + 100
        state[0, 0], state[0, 1] = member.generator >> 32, <uint32_t>member.generator
        state[1, 0], state[1, 1] = member.count, member.overflow
        return (seconds if member.count > 1 else 0.0), steps, member.capped

    cdef inline Py_ssize_t class_of(self, double mass) noexcept nogil:
        return (bits_of(mass) >> CLASS_SHIFT) - self.first_class

    cdef double survey(self, Member* member) except -1 nogil:
        """Renew the member's bounds, and return the longest step that is accurate."""
        cdef double held[MOST_CLASSES]
        cdef double number[MOST_CLASSES]
        cdef double water[MOST_CLASSES]
        cdef double drops = 0, all_water = 0, second_moment = 0, third_moment = 0
        cdef double loss = 0, growth = 0, term
        cdef Py_ssize_t i, c, d
        cdef Particle particle
        for c in range(self.classes):
            held[c] = number[c] = water[c] = member.most[c] = 0
        for i in range(member.count):
            particle = member.particles[i]
            c = self.class_of(particle.mass)
            if not (0 <= c < self.classes and particle.multiplicity >= 1):
                with gil:
                    raise ValueError("a particle's mass or multiplicity is out of range")
            held[c] += 1
            number[c] += particle.multiplicity
            water[c] += particle.multiplicity * particle.mass
            term = particle.multiplicity * particle.mass * particle.mass
            second_moment += term
            third_moment += term * particle.mass
            member.most[c] = max(member.most[c], particle.multiplicity)
        member.fastest = 0
        for c in range(self.classes):
            if number[c] > 0:
                self.raise_bound(member, c)
                drops += number[c]
                all_water += water[c]
                member.mean_multiplicity[c] = number[c] / held[c]
                for d in range(self.classes):
                    loss += self.bounds[c, d] * number[c] * number[d] / 2
                    growth += self.bounds[c, d] * water[c] * water[d]
        member.water_weight, member.third_moment_weight = 0.5 / all_water, 0.5 / third_moment
        return min(
            self.dt, self.tolerance * self.volume / max(loss / drops, growth / second_moment)
        )

    cdef void raise_bound(self, Member* member, Py_ssize_t c) noexcept nogil:
        """Let `fastest` cover the pairs of this class: ξj/⌊ξj/ξk⌋ is below both ξj and 2 ξk."""
        cdef double own = member.most[c], fastest = member.fastest, other
        cdef Py_ssize_t d
        for d in range(self.classes):
            other = member.most[d]
            fastest = max(fastest, self.bounds[c, d] * min(max(own, other), 2 * min(own, other)))
        member.fastest = fastest

    cdef inline Py_ssize_t locate(self, double mass, double* fraction) noexcept nogil:
        """The node below a mass, and how far the mass is on the way to the next."""
        cdef Py_ssize_t node = (bits_of(mass) >> CELL_SHIFT) - self.first_cell
        cdef int64_t cell = 1LL << CELL_SHIFT
        if not self.jumps:
            fraction[0] = <double>(bits_of(mass) & (cell - 1)) / cell
            return node
        node = self.first_node[node]
        while mass >= self.nodes[node + 1]:
            node += 1
        fraction[0] = (mass - self.nodes[node]) / (self.nodes[node + 1] - self.nodes[node])
        return node

    cdef inline double kernel(self, double x, double y) noexcept nogil:
        cdef double s, t
        # In order of size, so that only half of the table has to be in the cache.
        cdef Py_ssize_t i = self.locate(max(x, y), &s), j = self.locate(min(x, y), &t)
        cdef double corner = self.values[i, j], along = self.values[i, j + 1] - corner
        cdef double below = self.values[i + 1, j], last = self.values[i + 1, j + 1] - below
        if i == j:  # linear on a triangle, since gravity's kernel has a kink on the diagonal
            return corner + s * (below - corner) + t * last
        return corner + s * (below - corner) + t * (along + s * (last - along))

    cdef void collide(self, Member* member, double step) noexcept nogil:
        """One step, whose pairs are a random round of a round-robin tournament.

        Those meet whose places add up to one number, modulo an odd count. Every pair then has
        the chance that a shuffle would give it, and memory is read in order.
        """
        cdef Particle* particles = member.particles
        cdef Py_ssize_t rounds = pair_weight(member.count)
        cdef Py_ssize_t total = random_bits(&member.generator) % <uint64_t>rounds, alone
        cdef double scale = step * rounds / self.volume
        self.meet(member, particles, particles + total, (total + 1) // 2, scale)
        self.meet(
            member, particles + total + 1, particles + rounds - 1, (rounds - 1 - total) // 2, scale
        )
        if rounds < member.count:  # the last meets the one that would have met itself
            alone = (total + total % 2 * rounds) // 2
            self.meet(member, particles + alone, particles + rounds, 1, scale)
        if member.spent:
            remove_spent(member)

    cdef void meet(
        self, Member* member, Particle* up, Particle* down, Py_ssize_t pairs, double scale
    ) noexcept nogil:
        """Try up[i] with down[-i], in passes that have few branches to mispredict."""
        cdef uint32_t draws[BLOCK]
        cdef double excess[BLOCK]
        cdef double rate, span = 4294967296.0, wide = scale * span  # p in the units of a draw
        cdef uint64_t generator = member.generator, bits, possible, merging
        cdef Py_ssize_t size, i
        while pairs > 0:
            size = min(<Py_ssize_t>BLOCK, pairs)
            for i in range((size + 1) // 2):
                bits = random_bits(&generator)
                memcpy(&draws[2 * i], &bits, 8)
            possible = merging = 0
            for i in range(size - 1, -1, -1):
                rate = self.bounds[self.class_of(up[i].mass), self.class_of(down[-i].mass)]
                possible += possible + (higher(up + i, down - i) * wide * rate > draws[i])
            # Only pairs that would merge if K were at its bound need K itself.
            while possible:
                i = lowest_bit(possible)
                possible &= possible - 1
                rate = self.kernel(up[i].mass, down[-i].mass)
                excess[i] = higher(up + i, down - i) * wide * rate - (draws[i] + 0.5)
                merging |= <uint64_t>(excess[i] > 0) << i
            while merging:  # ⌈p − draw⌉ times
                i = lowest_bit(merging)
                merging &= merging - 1
                self.merge(member, up + i, down - i, <double>(<int64_t>(excess[i] / span) + 1))
            up, down, pairs = up + size, down - size, pairs - size
        member.generator = generator

    cdef inline void merge(
        self, Member* member, Particle* first, Particle* second, double times
    ) noexcept nogil:
        """Each drop of the rarer particle takes `times` of the other's."""
        cdef Py_ssize_t shift = (second - first) * (second.multiplicity < first.multiplicity)
        cdef Particle* rare = first + shift
        cdef Particle* common = second - shift
        if times * rare.multiplicity > common.multiplicity:
            times = floor(common.multiplicity / rare.multiplicity)
            member.capped += 1
        common.multiplicity -= times * rare.multiplicity
        rare.mass += times * common.mass
        if rare.mass > self.heaviest:
            member.overflow += rare.mass * rare.multiplicity
            rare.multiplicity, member.spent = 0, True
            return
        if common.multiplicity == 0:
            common.mass, common.multiplicity = rare.mass, floor(rare.multiplicity / 2)
            rare.multiplicity -= common.multiplicity
            member.spent |= common.multiplicity == 0
        cdef Py_ssize_t c = self.class_of(rare.mass)
        if rare.multiplicity > member.most[c]:
            member.most[c] = rare.multiplicity
            self.raise_bound(member, c)

    cdef void split(self, Member* member) noexcept nogil:
        """Halve the particles that carry far more than their share."""
        cdef double limit = SPLIT_ABOVE / member.room
        cdef Particle* particles = member.particles
        cdef Py_ssize_t i, needed = member.count
        for i in range(member.count):
            needed += can_split(member, particles[i], limit)
        if needed == member.count:
            return
        if needed > member.room:
            self.join(member, needed - member.room)
        for i in range(member.count):
            if member.count < member.room and can_split(member, particles[i], limit):
                particles[member.count].mass = particles[i].mass
                particles[member.count].multiplicity = floor(particles[i].multiplicity / 2)
                particles[i].multiplicity -= particles[member.count].multiplicity
                member.count += 1

    cdef void join(self, Member* member, Py_ssize_t wanted) noexcept nogil:
        """Make room: join particles of nearly one mass that count for little even in their class.
        Their drops and their water are kept."""
        cdef int waiting[MOST_CLASSES * JOIN_CELLS]
        cdef double limit = JOIN_BELOW / member.room, typical
        cdef Particle* one
        cdef Particle* other
        cdef Py_ssize_t i, cell
        memset(waiting, -1, self.classes * JOIN_CELLS * sizeof(int))
        for i in range(member.count):
            one = &member.particles[i]
            typical = member.mean_multiplicity[self.class_of(one.mass)]
            if 2 * one.multiplicity >= typical or share(member, one[0]) >= limit:
                continue
            cell = (bits_of(one.mass) >> JOIN_SHIFT) - self.first_class * JOIN_CELLS
            if waiting[cell] < 0:
                waiting[cell] = i
                continue
            other, waiting[cell] = &member.particles[waiting[cell]], -1
            one.multiplicity += other.multiplicity
            one.mass += (other.mass - one.mass) * (other.multiplicity / one.multiplicity)
            other.multiplicity = 0
            wanted -= 1
            if wanted == 0:
                break
        remove_spent(member)


cdef inline double share(Member* member, Particle particle) noexcept nogil:
    """The mean of its shares of the water and of the third moment, which marks the first rain."""
    cdef double weight = member.water_weight + member.third_moment_weight * particle.mass**2
    return particle.multiplicity * particle.mass * weight


cdef inline bint can_split(Member* member, Particle particle, double limit) noexcept nogil:
    return (share(member, particle) > limit) & (particle.multiplicity > 1)


cdef inline Py_ssize_t pair_weight(Py_ssize_t count) noexcept nogil:
    """How many of all possible pairs each drawn pair stands for: n (n − 1) / (2 ⌊n/2⌋)."""
    return count - 1 + count % 2


cdef void remove_spent(Member* member) noexcept nogil:
    cdef Py_ssize_t i
    member.spent = False
    for i in range(member.count - 1, -1, -1):
        if member.particles[i].multiplicity == 0:
            member.count -= 1
            member.particles[i] = member.particles[member.count]
            member.particles[member.count] = Particle(0, 0)


cdef Particle* particles_of(const double[:, ::1] state) except NULL:
    if state.shape[1] != 2 or not 0 <= state[1, 0] <= state.shape[0] - HEADER_ROWS:
        raise ValueError("the count of particles is out of range")
    return <Particle*>&state[0, 0] + HEADER_ROWS


def bin_particles(const double[:, ::1] state, double lightest, double ratio, double[:, ::1] sums):
    """Add the drops and their water to `sums`, [2, bin], whose bins rise in mass by `ratio`."""
    cdef Particle* particles = particles_of(state)
    cdef double origin = log(lightest), density = 1 / log(ratio)
    cdef Py_ssize_t i, place, last = sums.shape[1] - 1
    with nogil:
        for i in range(<Py_ssize_t>state[1, 0]):
            place = <Py_ssize_t>((log(particles[i].mass) - origin) * density)
            place = min(max(place, 0), last)
            sums[0, place] += particles[i].multiplicity
            sums[1, place] += particles[i].multiplicity * particles[i].mass
