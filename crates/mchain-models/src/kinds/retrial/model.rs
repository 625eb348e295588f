//! The states, transitions and rewards of the retrial queue.

use mchain_core::{Levels, Measure, Model, Result, Rewards, Row, Variables, check_state_count};

use super::processes::{Arrivals, Service};

/// Everything about the queue but the size of its orbit.
#[derive(Clone)]
pub(crate) struct Station {
    pub arrivals: Arrivals,
    pub service: Service,
    pub capacity: usize,
    pub retrial_rate: f64,
    pub constant_retrial_rate: f64,
    pub persistence: f64,
    pub impatience_rate: f64,
}

/// A state within a level. An empty system has service phase 0, which stands for none.
#[derive(Clone, Copy)]
pub(super) struct Phase {
    pub in_system: usize,
    pub arrival: usize,
    pub service: usize,
}

impl Station {
    /// The number of states in a level, as a float, since it may be past any limit.
    pub(super) fn level_size(&self) -> f64 {
        self.arrivals.phases() as f64 * (1.0 + self.capacity as f64 * self.service.phases() as f64)
    }

    pub(super) fn phase(&self, index: usize) -> Phase {
        // States fit in 32 bits, where division is quicker.
        let (arrival_phases, service_phases) = (self.arrivals.phases() as u32, self.service.phases() as u32);
        let Some(busy) = (index as u32).checked_sub(arrival_phases) else {
            return Phase { in_system: 0, arrival: index, service: 0 };
        };
        let (rest, service) = (busy / service_phases, (busy % service_phases) as usize);
        Phase { in_system: (1 + rest / arrival_phases) as usize, arrival: (rest % arrival_phases) as usize, service }
    }

    pub(super) fn index(&self, Phase { in_system, arrival, service }: Phase) -> usize {
        let arrival_phases = self.arrivals.phases();
        match in_system.checked_sub(1) {
            None => arrival,
            Some(waiting) => arrival_phases + (waiting * arrival_phases + arrival) * self.service.phases() + service,
        }
    }

    /// Reports a jump to `next`, where the server takes a customer afresh if there is one.
    fn begin_service(&self, next: Phase, rate: f64, mut jump: impl FnMut(usize, f64)) {
        if next.in_system == 0 {
            return jump(next.arrival, rate);
        }
        for &(service, chance) in &self.service.initial {
            jump(self.index(Phase { service, ..next }), rate * chance);
        }
    }

    /// Reports a jump from `now` to `next`, which holds no fewer customers.
    fn admit(&self, now: Phase, next: Phase, rate: f64, mut jump: impl FnMut(usize, f64)) {
        if now.in_system == 0 { self.begin_service(next, rate, jump) } else { jump(self.index(next), rate) }
    }

    /// Reports each event that the orbit does not cause, as (customers sent to the orbit, next phase, rate).
    pub(super) fn primary_events(&self, now: Phase, mut event: impl FnMut(usize, usize, f64)) {
        for batch in &self.arrivals.batches[now.arrival] {
            let admitted = batch.size.min(self.capacity - now.in_system);
            let next = Phase { in_system: now.in_system + admitted, arrival: batch.next_phase, ..now };
            self.admit(now, next, batch.rate, |next, rate| event(batch.size - admitted, next, rate));
        }
        let Some(in_system) = now.in_system.checked_sub(1) else { return };
        for &(service, rate) in &self.service.moves[now.service] {
            event(0, self.index(Phase { service, ..now }), rate);
        }
        let (ends, one_fewer) = (self.service.ends[now.service], Phase { in_system, ..now });
        self.begin_service(one_fewer, ends.success + ends.leave, |next, rate| event(0, next, rate));
        self.begin_service(one_fewer, ends.orbit, |next, rate| event(1, next, rate));
        self.begin_service(now, ends.restart, |next, rate| event(0, next, rate));
    }

    /// Reports each event that takes one customer from an `orbit` that is not empty, as (next phase, rate).
    pub(super) fn orbit_events(&self, orbit: usize, now: Phase, mut event: impl FnMut(usize, f64)) {
        self.retrials(now, self.total_retrial_rate(orbit), &mut event);
        event(self.index(now), orbit as f64 * self.impatience_rate);
    }

    /// Reports the retrials, out of a total `rate` of them, that leave the orbit.
    pub(super) fn retrials(&self, now: Phase, rate: f64, mut event: impl FnMut(usize, f64)) {
        if now.in_system < self.capacity {
            self.admit(now, Phase { in_system: now.in_system + 1, ..now }, rate, event);
        } else {
            event(self.index(now), rate * (1.0 - self.persistence));
        }
    }

    fn total_retrial_rate(&self, orbit: usize) -> f64 {
        if orbit == 0 { 0.0 } else { orbit as f64 * self.retrial_rate + self.constant_retrial_rate }
    }
}

/// The queue with an orbit of a given size.
pub(crate) struct RetrialQueue {
    station: Station,
    level_size: usize,
    top: usize,
    /// The top only cuts off an unbounded orbit, which is never full.
    is_cut: bool,
}

impl RetrialQueue {
    pub(super) fn new(station: Station, top: usize, is_cut: bool) -> Result<Self> {
        check_state_count(station.level_size() * (top as f64 + 1.0))?;
        Ok(Self { level_size: station.level_size() as usize, station, top, is_cut })
    }

    fn locate(&self, state: usize) -> (usize, Phase) {
        let orbit = (state as u32 / self.level_size as u32) as usize;
        (orbit, self.station.phase(state - orbit * self.level_size))
    }

    /// The rate at which customers find no room in the orbit.
    fn turned_away(&self, orbit: usize, now: Phase) -> f64 {
        let room = self.top - orbit;
        if self.is_cut || room > self.station.arrivals.largest_batch {
            return 0.0;
        }
        let mut lost = 0.0;
        self.station.primary_events(now, |joining, _, rate| lost += joining.saturating_sub(room) as f64 * rate);
        lost
    }
}

impl Model for RetrialQueue {
    fn states(&self) -> usize {
        self.level_size * (self.top + 1)
    }

    fn transitions(&self, state: usize, row: &mut Row) {
        let (station, (orbit, now)) = (&self.station, self.locate(state));
        if let Some(below) = orbit.checked_sub(1) {
            station.orbit_events(orbit, now, |next, rate| row.push(below * self.level_size + next, rate));
        }
        station.primary_events(now, |joining, next, rate| {
            row.push((orbit + joining).min(self.top) * self.level_size + next, rate);
        });
    }

    fn levels(&self) -> Result<Levels> {
        Levels::uniform(self.states(), self.level_size)
    }
}

pub(super) const VARIABLES: [&str; 4] = ["orbit", "in_system", "arrival_phase", "service_phase"];

impl Variables for RetrialQueue {
    fn variable_names(&self) -> Vec<String> {
        VARIABLES.map(String::from).into()
    }

    fn variable_values(&self, state: usize, values: &mut [i64]) {
        let (orbit, now) = self.locate(state);
        let service = if now.in_system == 0 { -1 } else { now.service as i64 };
        values.copy_from_slice(&[orbit as i64, now.in_system as i64, now.arrival as i64, service]);
    }
}

/// The reward that is the rate at which customers are offered.
const OFFERED: usize = 0;

/// One measure for each reward, and the reward that divides it.
pub(super) const MEASURES: [(&str, Option<usize>); 13] = [
    ("arrival_rate", None),
    ("throughput", None),
    ("mean_orbit", None),
    ("mean_in_system", None),
    ("mean_time_in_system", Some(OFFERED)),
    ("idle_probability", None),
    ("orbit_empty_probability", None),
    ("orbit_full_probability", None),
    ("loss_probability.orbit_full", Some(OFFERED)),
    ("loss_probability.nonpersistence", Some(OFFERED)),
    ("loss_probability.impatience", Some(OFFERED)),
    ("loss_probability.failure", Some(OFFERED)),
    ("loss_probability", Some(OFFERED)),
];

impl Rewards for RetrialQueue {
    fn reward_count(&self) -> usize {
        MEASURES.len()
    }

    fn reward_values(&self, state: usize, earned: &mut [f64]) {
        let (station, (orbit, now)) = (&self.station, self.locate(state));
        let ends = if now.in_system == 0 { Default::default() } else { station.service.ends[now.service] };
        let blocked_retrials = if now.in_system == station.capacity { station.total_retrial_rate(orbit) } else { 0.0 };
        let turned_away = self.turned_away(orbit, now);
        let discouraged = blocked_retrials * (1.0 - station.persistence);
        let impatient = orbit as f64 * station.impatience_rate;
        earned.copy_from_slice(&[
            station.arrivals.customer_rates[now.arrival],
            ends.success,
            orbit as f64,
            now.in_system as f64,
            (orbit + now.in_system) as f64,
            f64::from(now.in_system == 0),
            f64::from(orbit == 0),
            f64::from(orbit == self.top && !self.is_cut),
            turned_away,
            discouraged,
            impatient,
            ends.leave,
            turned_away + discouraged + impatient + ends.leave,
        ]);
    }

    fn measures(&self) -> Vec<Measure> {
        let measure = |(reward, &(name, per)): (usize, &(&str, _))| match per {
            Some(per) => Measure::ratio(name, reward, per),
            None => Measure::mean(name, reward),
        };
        MEASURES.iter().enumerate().map(measure).collect()
    }
}
