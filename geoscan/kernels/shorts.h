/* Sixteen 16-bit integers, one per replicate, in an order of their own. */
#ifndef GEOSCAN_SHORTS_H
#define GEOSCAN_SHORTS_H

#include "lanes.h"

#if PARTS < 16
#define HAS_SHORTS 1
typedef __m256i shorts;
#define shorts_load(p) _mm256_loadu_si256((const __m256i *)(p))
#define shorts_store(p, a) _mm256_storeu_si256((__m256i *)(p), a)
#define shorts_fill _mm256_set1_epi16
#define shorts_fill_pairs _mm256_set1_epi32
#define shorts_add _mm256_adds_epi16
#define shorts_sub _mm256_sub_epi16 /* wraps, which lets it run on one more port */
#define shorts_max _mm256_max_epi16
#define shorts_min _mm256_min_epi16
#define shorts_part _mm256_mulhi_epu16
#define shorts_all_greater(a, b) (_mm256_movemask_epi8(_mm256_cmpgt_epi16(a, b)) == -1)
#if PARTS == 1
#define shorts_nearest(a) _mm512_cvtsepi32_epi16(_mm512_cvtps_epi32((a).v[0]))
#else
static inline shorts shorts_nearest(lanes a) {
    return _mm256_packs_epi32(_mm256_cvtps_epi32(a.v[0]), _mm256_cvtps_epi32(a.v[1]));
}
#endif

#else /* The portable build has no use for them; these only let their callers compile. */
#define HAS_SHORTS 0
typedef int shorts;
#define shorts_load(p) (*(p))
#define shorts_store(p, a) ((void)(p), (void)(a))
#define shorts_fill(x) (x)
#define shorts_fill_pairs shorts_fill
#define shorts_add(a, b) ((void)(b), (a))
#define shorts_sub shorts_add
#define shorts_max shorts_add
#define shorts_min shorts_add
#define shorts_part shorts_add
#define shorts_all_greater(a, b) ((void)(a), (void)(b), 0)
#define shorts_nearest(a) ((void)(a), 0)
#endif

#endif
