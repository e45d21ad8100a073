/* Stands in for the sensors and actuators: the Wood-Berry column, one minute at a time. */
#ifndef COLUMN_H
#define COLUMN_H

/* Writes the top and bottom compositions. */
void column_measure(float y[2]);

/* Holds the reflux, the steam and the feed for one minute. */
void column_advance(const float u[2], float feed);

#endif
