/* Vector instructions chosen at run time, so that one wheel runs on every CPU.
 *
 * SBRP_DISPATCH(name) takes the Cython function whose C name is `name`, of type int (void *), and
 * compiles it again, with all that it calls inlined, for AVX2 and for AVX-512. It defines
 * name_at(level, work), which runs the widest copy that both the CPU and `level` allow.
 */
#ifndef SBRP_DISPATCH_H
#define SBRP_DISPATCH_H

#if defined(__x86_64__) && defined(__GNUC__) && !defined(SBRP_CHECKED)

/* 0 is portable, 1 is AVX2 and 2 is AVX-512. */
static inline int sbrp_vector_level(int allowed) {
    if (allowed < 1 || !__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    if (allowed < 2 || !__builtin_cpu_supports("avx512f")) return 1;
    return __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") ? 2 : 1;
}

#define SBRP_DISPATCH(name)                                                  \
    static int name(void *);                                                 \
    __attribute__((target("avx2,fma"), flatten))                             \
    static int name##_avx2(void *work) { return name(work); }                \
    __attribute__((target("avx512f,avx512dq,avx512vl,avx2,fma"), flatten))   \
    static int name##_avx512(void *work) { return name(work); }              \
    static int name##_at(int level, void *work) {                            \
        switch (sbrp_vector_level(level)) {                                  \
        case 2: return name##_avx512(work);                                  \
        case 1: return name##_avx2(work);                                    \
        default: return name(work);                                          \
        }                                                                    \
    }

#else

#define SBRP_DISPATCH(name)  \
    static int name(void *); \
    static int name##_at(int level, void *work) { (void)level; return name(work); }

#endif

#endif
