"""The Bregman iteration: a job, its schedule, its run and its outcome."""
