/* Sixteen floats side by side, one per replicate, in the widest vectors this build may use. */
#ifndef GEOSCAN_LANES_H
#define GEOSCAN_LANES_H

#if defined(__AVX512F__)
#include <immintrin.h>
#define PARTS 1
typedef __m512 part;
#define PART(op) _mm512_##op##_ps
#define part_any_greater(a, b) _mm512_cmp_ps_mask(a, b, _CMP_GT_OQ)
#elif defined(__AVX2__) && defined(__FMA__)
#include <immintrin.h>
#define PARTS 2
typedef __m256 part;
#define PART(op) _mm256_##op##_ps
#define part_any_greater(a, b) _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_GT_OQ))
#else
#define PARTS 16
typedef float part;
#define PART(op) part_##op
#define part_loadu(p) (*(p))
#define part_storeu(p, a) (*(p) = (a))
#define part_set1(x) (x)
#define part_add(a, b) ((a) + (b))
#define part_sub(a, b) ((a) - (b))
#define part_mul(a, b) ((a) * (b))
#define part_max(a, b) ((a) > (b) ? (a) : (b))
#define part_min(a, b) ((a) < (b) ? (a) : (b))
#define part_div(a, b) ((a) / (b))
#define part_any_greater(a, b) ((a) > (b))
#endif

typedef struct { part v[PARTS]; } lanes;

#define EACH_PART for (int i = 0; i < PARTS; i++)
#define LANEWISE(op) \
    static inline lanes lanes_##op(lanes a, lanes b) { \
        lanes r; \
        EACH_PART r.v[i] = PART(op)(a.v[i], b.v[i]); \
        return r; \
    }

LANEWISE(add)
LANEWISE(sub)
LANEWISE(mul)
LANEWISE(div)
LANEWISE(max)
LANEWISE(min)

/* a - b * c. Its last bit depends on the width, so it serves only bounds that have a margin. */
static inline lanes lanes_less_product(lanes a, lanes b, lanes c) {
#if PARTS < 16
    EACH_PART a.v[i] = PART(fnmadd)(b.v[i], c.v[i], a.v[i]);
    return a;
#else
    return lanes_sub(a, lanes_mul(b, c));
#endif
}

/* a - b. On AVX2 a product spares the adders, which on AMD cores also take the maxima. */
static inline lanes lanes_less(lanes a, lanes b) {
#if PARTS == 2
    EACH_PART a.v[i] = PART(fnmadd)(b.v[i], PART(set1)(1), a.v[i]);
    return a;
#else
    return lanes_sub(a, b);
#endif
}

static inline lanes lanes_load(const float *p) {
    lanes r;
    EACH_PART r.v[i] = PART(loadu)(p + i * (16 / PARTS));
    return r;
}

static inline void lanes_store(float *p, lanes a) {
    EACH_PART PART(storeu)(p + i * (16 / PARTS), a.v[i]);
}

static inline lanes lanes_fill(float x) {
    lanes r;
    EACH_PART r.v[i] = PART(set1)(x);
    return r;
}

static inline int lanes_any_greater(lanes a, lanes b) {
    int any = 0;
    EACH_PART any |= part_any_greater(a.v[i], b.v[i]);
    return any;
}

#if defined(__GNUC__)
#define prefetch(p) __builtin_prefetch(p, 1)
#define prefetch_far(p) __builtin_prefetch(p, 0, 2) /* no nearer than the second cache */
#else
#define prefetch(p) ((void)(p))
#define prefetch_far(p) ((void)(p))
#endif

#if defined(__x86_64__) && defined(__GNUC__)
#define HAS(feature) (__builtin_cpu_supports(feature) != 0)
#else
#define HAS(feature) 0
#endif
#define runs_avx2() (HAS("avx2") && HAS("fma"))
#define runs_avx512() (HAS("avx512f") && HAS("avx512dq") && HAS("avx512vl") && HAS("avx512bw"))

#endif
