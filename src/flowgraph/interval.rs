//! Doing something at most once in so long.

/// Goes by the time of the samples, which in a live stream is that of the clock.
#[derive(Clone, Copy)]
pub struct Interval {
    length_s: f64,
    next_s: f64,
}

impl Interval {
    pub fn new(length_s: f64) -> Self {
        Self { length_s, next_s: 0.0 }
    }

    pub fn is_due(&mut self, now_s: f64) -> bool {
        let is_due = now_s >= self.next_s;
        if is_due {
            self.next_s = now_s + self.length_s;
        }
        is_due
    }
}
