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
 * Periodic axes wrap. If a coordinate is NaN, or a periodic one is infinite, every control is NaN.
 * $outside
$time_note */

$declarations

#ifdef __cplusplus
}
#endif

#endif
