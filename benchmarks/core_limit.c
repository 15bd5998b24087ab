/* Boxes a second that one core could visit at one subtraction and one maximum a box, with the
   table in the first cache and 16 replicates a vector. */
#include <stdio.h>
#include <time.h>

#include "lanes.h"

enum { POINTS = 128, WIDTH = 4, CHAINS = 8, LAPS = 4000000 };
static float line[(POINTS + WIDTH) * 16] __attribute__((aligned(64)));

int main(void) {
    lanes peak[CHAINS];
    for (int k = 0; k < CHAINS; k++) peak[k] = lanes_fill(0);
    for (int i = 0; i < (POINTS + WIDTH) * 16; i++) line[i] = (float)(i % 37);
    clock_t start = clock();
    for (int lap = 0; lap < LAPS; lap++) {
        __asm__ volatile("" : : "r"(line) : "memory");
        for (const float *at = line; at < line + POINTS * 16; at += CHAINS * 16)
            for (int k = 0; k < CHAINS; k++)
                peak[k] = lanes_max(
                    peak[k], lanes_sub(lanes_load(at + (k + WIDTH) * 16), lanes_load(at + k * 16)));
    }
    double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
    for (int k = 1; k < CHAINS; k++) peak[0] = lanes_max(peak[0], peak[k]);
    lanes_store(line, peak[0]);
    printf("%g\n", 16.0 * POINTS * LAPS / seconds);
    return line[0] < 0;
}
