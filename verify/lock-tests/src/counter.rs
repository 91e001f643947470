//! Plain data that two threads at once would tear.

/// It counts visits.
#[derive(Default)]
pub struct Counter {
    entered: usize,
    /// The visits that have ended.
    pub left: usize,
}

impl Counter {
    /// Now and then it yields, so that others arrive while the lock is held, even on one core.
    pub fn visit(&mut self) {
        let yields: bool = self.entered.is_multiple_of(64);
        self.visit_with(|| _ = yields.then(std::thread::yield_now));
    }

    /// Runs `dwell` halfway through.
    pub fn visit_with(&mut self, dwell: impl FnOnce()) {
        assert_eq!(self.entered, self.left, "two threads hold the lock");
        self.entered += 1;
        std::hint::black_box(&mut *self);
        dwell();
        self.left += 1;
    }
}
