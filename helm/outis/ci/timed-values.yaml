mode: timed
