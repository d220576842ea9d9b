"""The all-or-nothing step of Shima et al. (2009), and the choice of its length.

A member's state is an array of two columns. Row 0 is its random generator, in halves that a float
holds exactly. Row 1 is the number of particles and the water in kg that has overflowed. Each later
row is a particle: its mass and its multiplicity. In a parcel a second array gives each particle's
solute, as two amounts for each kg of its water.
"""

cimport cython
from libc.math cimport ceil, expm1, floor, log, log1p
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
    CORNER_SHIFT = 49  # 8 of the fragments' table
    CLASS_SHIFT = 51  # 2 classes in each
    MOST_CLASSES = 256
    JOIN_SHIFT = 46  # masses that agree in the other bits are within 1.6 % of each other
    JOIN_CELLS = 32  # in a class
    SPARE = 32  # one place in so many is kept for fragments
    BLOCK = 64  # pairs that are tried together, one for each bit of a mask
    STEPS_A_SURVEY = 32
    STEPS_A_SURVEY_WITH_BREAKUP = 4  # since one particle may then come to hold many of the drops
    WORK_A_CALL = 30_000_000  # particle steps; Python sees a Ctrl-C between two calls

HEADER, SHIFTS = HEADER_ROWS, (CELL_SHIFT, CLASS_SHIFT)
FRAGMENT_SHIFT = CORNER_SHIFT

# A particle's `share`, over the one that it would have if all were alike.
cdef double SPLIT_ABOVE = 3, JOIN_BELOW = 0.75

cdef struct Particle:
    double mass
    double multiplicity

cdef struct Solute:
    double volume
    double hygroscopic_volume

cdef struct Member:
    Particle* particles
    Solute* solutes  # or NULL
    Py_ssize_t count, room
    uint64_t generator
    double overflow
    Py_ssize_t capped
    bint spent  # some particle has no drops left
    double most[MOST_CLASSES]  # no particle of a class has a higher multiplicity
    double fastest  # no pair has a higher K ξj / ⌊ξj/ξk⌋
    double mean_multiplicity[MOST_CLASSES]  # this and the next are from the last survey
    double water_weight, third_moment_weight
    double number_weight[MOST_CLASSES]
    double usual_multiplicity  # of a particle that is there for its drops


cdef inline uint64_t random_bits(uint64_t* generator) noexcept nogil:
    """The SplitMix64 generator."""
    generator[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t bits = generator[0]
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return bits ^ (bits >> 31)


cdef inline double uniform(Member* member) noexcept nogil:
    """Between 0 and 1, and neither."""
    return ((random_bits(&member.generator) >> 12) + 0.5) / 4503599627370496.0


cdef inline int64_t bits_of(double mass) noexcept nogil:
    cdef int64_t bits
    memcpy(&bits, &mass, 8)
    return bits


cdef inline double higher(Particle* first, Particle* second) noexcept nogil:
    return max(first.multiplicity, second.multiplicity)


cdef inline void mix(Member* member, Particle* into, Particle* source, double share) noexcept nogil:
    """Give a particle the solute that it has once this share of its water is the source's."""
    if member.solutes == NULL:
        return
    cdef Solute* own = member.solutes + (into - member.particles)
    cdef Solute other = member.solutes[source - member.particles]
    own.volume = (1 - share) * own.volume + share * other.volume
    own.hygroscopic_volume = (1 - share) * own.hygroscopic_volume + share * other.hygroscopic_volume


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
        bint jumps, splitting, breakup, bursts
        # Those of a `BreakupTable`.
        const float[:, ::1] breaking
        const double[::1] bursting, fragile
        const Py_ssize_t[:, ::1] row
        const float[:, ::1] ratios, shares, numbers
        double lightest

    def __init__(self, table, breakup, lightest, heaviest, volume, dt, tolerance, splitting):
        self.nodes, self.jumps = table.nodes, table.nodes.size > table.first_node.size
        self.values, self.first_node, self.bounds = table.values, table.first_node, table.bounds
        self.first_cell = bits_of(self.nodes[0]) >> CELL_SHIFT
        self.first_class = bits_of(self.nodes[0]) >> CLASS_SHIFT
        self.classes = self.bounds.shape[0]
        if self.classes > MOST_CLASSES or heaviest >= table.nodes[table.nodes.size - 1]:
            raise ValueError("the kernel's table is too wide, or ends too soon")
        self.heaviest, self.volume, self.dt, self.tolerance = heaviest, volume, dt, tolerance
        self.splitting, self.lightest, self.breakup = splitting, lightest, breakup is not None
        if self.breakup:
            self.breaking, self.bursting = breakup.breaking, breakup.bursting
            self.fragile, self.row = breakup.fragile, breakup.row
            self.ratios, self.shares, self.numbers = breakup.ratios, breakup.shares, breakup.numbers
            self.bursts = breakup.bursting.any()

    def advance(self, double[:, ::1] state, double seconds, double[:, ::1] solutes=None):
        """Take steps in place. Returns the seconds still to go, the steps, and how many pairs
        met the cap on multiple merging, which only round-off can bring about."""
        cdef Member member
        cdef Py_ssize_t steps = 0, work = 0
        cdef Py_ssize_t interval = STEPS_A_SURVEY_WITH_BREAKUP if self.breakup else STEPS_A_SURVEY
        cdef double longest = 0, step
        member.generator = <uint64_t>state[0, 0] << 32 | <uint64_t>state[0, 1]
        member.particles, member.count = particles_of(state), <Py_ssize_t>state[1, 0]
        member.room = state.shape[0] - HEADER_ROWS
        if solutes is not None and (solutes.shape[0], solutes.shape[1]) != (member.room, 2):
            raise ValueError("the solutes are not those of these particles")
        member.solutes = NULL if solutes is None else <Solute*>&solutes[0, 0]
        member.overflow, member.capped, member.spent = state[1, 1], 0, False
        with nogil:
            while seconds > 0 and member.count > 1 and work < WORK_A_CALL:
                if steps % interval == 0:
                    longest = self.survey(&member)
                    if self.splitting:
                        self.split(&member)
                # The length is fixed before the pairs are drawn. A step that was shortened for the
                # pairs at hand would give the fastest of them too little of the time.
                step = min(longest, self.volume / (member.fastest * pair_weight(member.count)))
                step = seconds / max(ceil(seconds / step * (1 - 1e-12)), 1.0)
                self.collide(&member, step)
                if self.bursts:
                    self.burst(&member, step)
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
        cdef double loss = 0, growth = 0, fragile = 0, term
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
                fragile += self.fragile[c] * number[c] if self.breakup else 0
                member.mean_multiplicity[c] = number[c] / held[c]
                for d in range(self.classes):
                    loss += self.bounds[c, d] * number[c] * number[d] / 2
                    growth += self.bounds[c, d] * water[c] * water[d]
        term = 0.4 if fragile > 0 else 0.5
        member.water_weight = term / all_water
        member.third_moment_weight = (0.2 if fragile > 0 else term) / third_moment
        member.usual_multiplicity = max(fragile / (term * member.room), 1.0)
        for c in range(self.classes):
            member.number_weight[c] = term * self.fragile[c] / fragile if fragile > 0 else 0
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
        return self.interpolate(&self.values[0, 0], x, y)

    cdef inline double interpolate(self, const float* table, double x, double y) noexcept nogil:
        cdef double s, t
        # In order of size, so that only half of the table has to be in the cache.
        cdef Py_ssize_t i = self.locate(max(x, y), &s), j = self.locate(min(x, y), &t)
        cdef Py_ssize_t width = self.nodes.shape[0], at = i * width + j
        cdef double corner = table[at], along = table[at + 1] - corner
        cdef double below = table[at + width], last = table[at + width + 1] - below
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
        cdef bint even = rounds < member.count  # before breakup adds particles
        self.meet(member, particles, particles + total, (total + 1) // 2, scale)
        self.meet(
            member, particles + total + 1, particles + rounds - 1, (rounds - 1 - total) // 2, scale
        )
        if even:  # the last meets the one that would have met itself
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
        cdef double rate, times
        cdef double span = 4294967296.0, wide = scale * span  # p in the units of a draw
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
                times = <double>(<int64_t>(excess[i] / span) + 1)
                if self.breakup:
                    member.generator = generator
                    self.merge_or_break(member, up + i, down - i, times)
                    generator = member.generator
                else:
                    self.merge(member, up + i, down - i, times)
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
        mix(member, rare, common, times * common.mass / rare.mass)
        if rare.mass > self.heaviest:
            member.overflow += rare.mass * rare.multiplicity
            rare.multiplicity, member.spent = 0, True
            return
        if common.multiplicity == 0:
            common.mass, common.multiplicity = rare.mass, floor(rare.multiplicity / 2)
            rare.multiplicity -= common.multiplicity
            mix(member, common, rare, 1)
            member.spent |= common.multiplicity == 0
        self.cover(member, rare)

    cdef inline void cover(self, Member* member, Particle* changed) noexcept nogil:
        cdef Py_ssize_t c = self.class_of(changed.mass)
        if changed.multiplicity > member.most[c]:
            member.most[c] = changed.multiplicity
            self.raise_bound(member, c)

    cdef void merge_or_break(
        self, Member* member, Particle* rare, Particle* common, double times
    ) noexcept nogil:
        """Collisions in turn. A breakup gives the rarer particle the water."""
        cdef double chance, merging, rate, parents, water
        cdef Py_ssize_t row
        while times > 0 and rare.multiplicity * common.multiplicity > 0:
            chance = min(self.interpolate(&self.breaking[0, 0], rare.mass, common.mass), 1.0)
            merging = floor(log(uniform(member)) / log1p(-chance)) if chance > 0 else times
            if merging >= times:
                self.merge(member, rare, common, times)
                return
            rate = self.kernel(rare.mass, common.mass) * higher(rare, common) + 1e-300
            if merging > 0:
                self.merge(member, rare, common, merging)
            if common.multiplicity < rare.multiplicity:
                rare, common = common, rare
            if rare.multiplicity == 0:
                return
            row = self.row[self.corner(member, rare.mass), self.corner(member, common.mass)]
            common.multiplicity -= rare.multiplicity
            parents = rare.mass + common.mass
            water = rare.multiplicity * parents
            mix(member, rare, common, common.mass / parents)
            if common.multiplicity == 0:  # both particles are free to hold fragments
                water /= 2
                mix(member, common, rare, 1)
                self.shatter(member, common, row, parents, water)
            self.shatter(member, rare, row, parents, water)
            if rare.multiplicity * common.multiplicity > 0:  # the rest come at the new drops' rate
                rate = self.kernel(rare.mass, common.mass) * higher(rare, common) / rate
                times = floor((times - merging - 1) * min(rate, 1.0) + uniform(member))

    cdef void burst(self, Member* member, double step) noexcept nogil:
        cdef Particle* one
        cdef Py_ssize_t i, node, row
        cdef double s, rate
        for i in range(member.count):
            one = &member.particles[i]
            node = self.locate(one.mass, &s)
            rate = step * ((1 - s) * self.bursting[node] + s * self.bursting[node + 1])
            s = uniform(member)
            if s < rate and s < -expm1(-rate):
                row = self.row[self.corner(member, one.mass), self.row.shape[0]]
                self.shatter(member, one, row, one.mass, one.mass * one.multiplicity)
        if member.spent:
            remove_spent(member)

    cdef inline Py_ssize_t corner(self, Member* member, double mass) noexcept nogil:
        """One end of its cell of the fragments' table, at random, so that the mean is the mass."""
        cdef int64_t offset = random_bits(&member.generator) >> (64 - CORNER_SHIFT)
        cdef int64_t first = self.first_cell >> (CORNER_SHIFT - CELL_SHIFT)
        return ((bits_of(mass) + offset) >> CORNER_SHIFT) - first

    cdef void shatter(
        self, Member* member, Particle* one, Py_ssize_t row, double parents, double water
    ) noexcept nogil:
        """Fill a particle with fragments of one size, drawn by its share of the water.

        The smallest hold little water and many drops, so they would be drawn too seldom. If there
        is room, a new particle stands for them, and its size is drawn by their number.
        """
        cdef double pairs = water / parents, usual = member.usual_multiplicity
        cdef double taken = 0, drops, mass
        cdef Py_ssize_t light = 0, high = self.ratios.shape[1], middle
        while light < high and self.splitting and member.count < member.room:
            middle = (light + high) // 2
            drops = max(pairs * self.numbers[row, middle], usual)
            if drops * self.ratios[row, middle] <= pairs / 2:
                light = middle + 1
            else:
                high = middle
        if light:
            taken, drops = self.shares[row, light - 1], self.numbers[row, light - 1]
            if uniform(member) * usual < pairs * drops:
                mass = parents * self.drawn(self.numbers, row, drops * uniform(member))
                drops = max(pairs * drops, usual)
                if min(drops * mass, water / 2) >= self.lightest:
                    member.count += 1
                    mix(member, &member.particles[member.count - 1], one, 1)
                    self.fill(member, &member.particles[member.count - 1], mass, drops * mass)
                    water -= drops * mass
        taken += (self.shares[row, self.shares.shape[1] - 1] - taken) * uniform(member)
        self.fill(member, one, parents * self.drawn(self.shares, row, taken), water)

    cdef inline double drawn(
        self, const float[:, ::1] cumulative, Py_ssize_t row, double value
    ) noexcept nogil:
        """The ratio of masses at which a cumulative amount reaches a value."""
        cdef Py_ssize_t low = 0, high = cumulative.shape[1] - 1, middle
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if cumulative[row, middle] < value else (low, middle)
        return self.ratios[row, low]

    cdef void fill(self, Member* member, Particle* one, double mass, double water) noexcept nogil:
        """With this water, in a whole number of drops of about this mass."""
        cdef double most = floor(water / self.lightest)
        one.multiplicity = max(min(floor(water / mass + uniform(member)), most), 1.0)
        one.mass = water / one.multiplicity
        if one.mass > self.heaviest:
            member.overflow += water
            one.multiplicity, member.spent = 0, True
        else:
            self.cover(member, one)

    cdef void split(self, Member* member) noexcept nogil:
        """Divide the particles that carry far more than their share."""
        cdef double pieces
        cdef Particle* particles = member.particles
        cdef Py_ssize_t i, needed = member.count + self.breakup * member.room // SPARE
        for i in range(member.count):
            needed += <Py_ssize_t>self.pieces(member, particles[i]) - 1
        if needed == member.count:
            return
        if needed > member.room:
            self.join(member, needed - member.room)
        for i in range(member.count):
            pieces = min(self.pieces(member, particles[i]), member.room - member.count + 1.0)
            while pieces > 1:
                particles[member.count].mass = particles[i].mass
                particles[member.count].multiplicity = floor(particles[i].multiplicity / pieces)
                particles[i].multiplicity -= particles[member.count].multiplicity
                mix(member, particles + member.count, particles + i, 1)
                member.count += 1
                pieces -= 1

    cdef inline double pieces(self, Member* member, Particle particle) noexcept nogil:
        """Two at most, unless breakup has just multiplied its drops."""
        cdef double share = self.share(member, particle), limit = SPLIT_ABOVE / member.room
        if share <= limit:
            return 1
        return min(ceil(share / limit) if self.breakup else 2, particle.multiplicity)

    cdef inline double share(self, Member* member, Particle particle) noexcept nogil:
        """A mean of its shares of the water, of the third moment, which marks the first rain, and
        of the drops that can break."""
        cdef double weight = member.water_weight + member.third_moment_weight * particle.mass**2
        cdef double by_number = member.number_weight[self.class_of(particle.mass)]
        return particle.multiplicity * particle.mass * weight + particle.multiplicity * by_number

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
            if self.share(member, one[0]) >= limit:
                continue
            if 2 * one.multiplicity >= typical and not self.breakup:
                continue
            cell = (bits_of(one.mass) >> JOIN_SHIFT) - self.first_class * JOIN_CELLS
            if waiting[cell] < 0:
                waiting[cell] = i
                continue
            other, waiting[cell] = &member.particles[waiting[cell]], -1
            one.multiplicity += other.multiplicity
            one.mass += (other.mass - one.mass) * (other.multiplicity / one.multiplicity)
            mix(member, one, other, other.multiplicity * other.mass / (one.multiplicity * one.mass))
            other.multiplicity = 0
            wanted -= 1
            if wanted == 0:
                break
        remove_spent(member)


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
            mix(member, member.particles + i, member.particles + member.count, 1)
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
