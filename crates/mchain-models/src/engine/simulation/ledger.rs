//! What a path earns. A reward is booked only when it changes, so one that stays as it is costs nothing.

/// What a path earned in some consecutive jumps.
#[derive(Clone, Debug, Default)]
pub struct Block {
    /// The number of jumps.
    pub events: u64,
    /// The time that they took.
    pub time: f64,
    /// The total of each reward.
    pub earned: Vec<f64>,
    /// How often each changed, or was earned by a firing.
    pub changes: Vec<u64>,
}

impl Block {
    fn empty(rewards: usize) -> Self {
        Self { events: 0, time: 0.0, earned: vec![0.0; rewards], changes: vec![0; rewards] }
    }

    /// Adds the block that follows.
    pub fn absorb(&mut self, next: &Self) {
        self.events += next.events;
        self.time += next.time;
        self.earned.iter_mut().zip(&next.earned).for_each(|(own, more)| *own += more);
        self.changes.iter_mut().zip(&next.changes).for_each(|(own, more)| *own += more);
    }
}

pub(super) struct Ledger {
    open: Block,
    /// What each reward earns per unit time now.
    rates: Vec<f64>,
    /// The time within the block up to which each has been booked.
    booked: Vec<f64>,
}

impl Ledger {
    pub(super) fn new(rewards: usize) -> Self {
        Self { open: Block::empty(rewards), rates: vec![0.0; rewards], booked: vec![0.0; rewards] }
    }

    /// Counts a jump that comes after this much `time`.
    #[inline]
    pub(super) fn wait(&mut self, time: f64) {
        self.open.events += 1;
        self.open.time += time;
    }

    #[inline]
    pub(super) fn set_rate(&mut self, reward: usize, rate: f64) {
        if rate != self.rates[reward] {
            self.book(reward);
            self.rates[reward] = rate;
            self.open.changes[reward] += 1;
        }
    }

    #[inline]
    pub(super) fn add(&mut self, reward: usize, amount: f64) {
        self.open.earned[reward] += amount;
        self.open.changes[reward] += u64::from(amount != 0.0);
    }

    /// Ends the block, and begins the next.
    pub(super) fn close(&mut self) -> Block {
        (0..self.rates.len()).for_each(|reward| self.book(reward));
        self.booked.fill(0.0);
        std::mem::replace(&mut self.open, Block::empty(self.rates.len()))
    }

    #[inline]
    fn book(&mut self, reward: usize) {
        self.open.earned[reward] += self.rates[reward] * (self.open.time - self.booked[reward]);
        self.booked[reward] = self.open.time;
    }
}
