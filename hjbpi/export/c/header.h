/* $title */
#ifndef ${prefix}_CONTROL_H
#define ${prefix}_CONTROL_H

#define ${PREFIX}_STATES $states
#define ${PREFIX}_CONTROLS $controls

#ifdef __cplusplus
extern "C" {
#endif

/* Writes the control u for the state x. It allocates nothing and keeps no state, so threads may share it.
 *
 *   $variables
 *
 * Periodic axes wrap. A state outside the other ranges counts as the nearest point within them.
 * If a coordinate is NaN, or a periodic one is infinite, every control is NaN.
$time_note */
$declarations

#ifdef __cplusplus
}
#endif

#endif
