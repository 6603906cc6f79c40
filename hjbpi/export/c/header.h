/* $title
 */
#ifndef ${prefix}_CONTROL_H
#define ${prefix}_CONTROL_H

#define ${PREFIX}_STATES $states
$counts
#ifdef __cplusplus
extern "C" {
#endif

/* These functions allocate nothing and keep no state, so threads may share them.
 *
 *   $variables
 *
 * Periodic axes wrap. A state outside the other ranges counts as the nearest point within them.
 * If a coordinate is NaN, or a periodic one is infinite, every control is NaN.
 * V and its gradient are NaN outside the ranges too.
$time_note */

$declarations

#ifdef __cplusplus
}
#endif

#endif
