"""The parts of a header that hold no equation: its instructions, and the functions that a user calls.

`header.py` fills in each ``$field``. The functions build on the four of `entries.py`.
"""

from string import Template

USAGE = Template("""\
    ${name}_state state;
    ${name}_init(&state);    (if the fuse is cold; if that is not known, ${name}_init_hot or ${name}_resume)
    $call    (at each sample)

A command is -1 to 1. A speed is the output shaft's, in rad/s, positive where a positive command drives it. A voltage
is the battery's. dt is the seconds since the last call. While state.${drive}coast is set, open every switch.$readings
An argument that is not a number, or is outside the bounds below, sets state.${drive}fault and coasts for that call.
A step calls expf, logf, sqrtf and the like at most $costly_calls times.
It needs only <math.h>. Do not build it with -ffast-math. To change a constant, write the header again.""")

HEADER = Template("""\
$opening_comment
#ifndef $guard
#define $guard

#include <math.h>

#ifdef __AVR__ /* whose expf and the like return another type of 32 bits, which is no promotion */
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wdouble-promotion"
#endif

$definitions

/* The safe start, when nothing is known of what went before. */
static inline void ${name}_init_hot(${name}_state *s)
{
    ${name}_init(s);
    ${name}_assume_hot(s);
}

/* $step_summary */
$step_head
{
    int bad_dt = !(dt >= 0.0f && dt <= $longest_step);
    if (bad_dt) dt = dt > 0.0f ? $longest_step : $usual_dt;
    ${name}_advance(s, dt);
$take_sample
$if_not_finite
        ${name}_init_hot(s); /* the state has been damaged, or an equation has overflowed */
$stop
    }$return_output
}

/* Declares that no current has flowed for some seconds. Only this gives credit for more than the longest step. */
static inline void ${name}_sleep(${name}_state *s, float seconds)
{
    int pieces = seconds > 32.0f * $longest_step ? 32 : 1; /* states that read one another need several */
    seconds = seconds > 0.0f && seconds <= $longest_sleep ? seconds : 0.0f;$clear_histories
    for (int k = 0; k <= pieces; k++) {
        ${name}_advance(s, k == 0 ? 0.0f : seconds / (float)pieces);
        /* There are no readings, so it coasts, and takes the safe value for each. */
$sample_without_readings
    }
$clear_faults
}

/* A state, to keep over a reset: in RAM that start-up leaves alone, in backup registers or in EEPROM. */
typedef struct {
    ${name}_state state;
    unsigned long checksum;
} ${name}_memory;

/* The FNV-1a hash, from a start that differs with the header's equations and constants. */
static inline unsigned long ${name}_checksum(const ${name}_state *s)
{
    const unsigned char *bytes = (const unsigned char *)s;
    unsigned long hash = ${fingerprint}UL;
    for (unsigned k = 0; k < sizeof *s; k++) hash = ((hash ^ bytes[k]) * 16777619UL) & 0xffffffffUL;
    return hash;
}

/* Call this after each step. Heat that comes after the last save is lost at a reset. */
static inline void ${name}_save(const ${name}_state *s, ${name}_memory *memory)
{
    memory->state = *s;
    memory->checksum = ${name}_checksum(&memory->state);
}

/* Goes on from the last save, with 0 seconds if the time is not known. If the memory is blank, damaged or another
 * header's, it starts hot and returns 0. */
static inline int ${name}_resume(${name}_state *s, const ${name}_memory *memory, float seconds_off)
{
    if (memory->checksum != ${name}_checksum(&memory->state)) {
        ${name}_init_hot(s);
        return 0;
    }
    *s = memory->state;
    ${name}_sleep(s, seconds_off);
    return 1;
}

#ifdef __AVR__
#pragma GCC diagnostic pop
#endif

#endif
""")

# What the header defines, after its name and an underscore, besides the translated functions and their types.
OWN_NAMES = ("state", "inputs", "memory", "init_hot", "step", "sleep", "checksum", "save", "resume")
