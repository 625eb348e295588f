//! The kind `overflow`: M/M/s/c queues that pass arrivals on while they are full.

use mchain_core::{
    Error, Levels, Measure, Model, Result, Rewards, Row, Variables, Warning, WarningKind, check_state_count,
};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::json::fields::{Count, Rate, index_names};
use crate::wording::suggestion;

/// A network of M/M/s/c queues, in which an arrival that finds its own queue full tries others.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct OverflowSpec {
    /// The queues. The first varies slowest in the order of the states.
    queues: Vec<QueueSpec>,
}

/// One M/M/s/c queue.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Queue")]
struct QueueSpec {
    /// The name of its state variable, and the prefix of its measures.
    name: String,
    /// The rate of its own Poisson stream.
    arrival_rate: Rate,
    /// The rate of each server.
    service_rate: Rate,
    /// The number of servers.
    servers: Count,
    /// The most customers it holds, those in service included.
    capacity: Count,
    /// The queues that an arrival tries, in order, when this one is full.
    #[serde(default)]
    #[schemars(length(min = 0))]
    overflow_to: Vec<String>,
    /// The rate at which it sends customers on while it is full. Default: `arrival_rate`.
    overflow_rate: Option<Rate>,
}

impl OverflowSpec {
    pub(crate) fn model(&self, warnings: &mut Vec<Warning>) -> Result<Network> {
        if self.queues.is_empty() {
            return Err(Error::input("queues is empty").with_help("list at least one queue"));
        }
        if self.queues.iter().map(|queue| queue.arrival_rate.0).sum::<f64>().is_infinite() {
            return Err(Error::input("the arrival rates in queues add up to more than a double holds")
                .with_help("use a smaller unit of time"));
        }
        let names = || self.queues.iter().map(|queue| queue.name.as_str());
        let positions = index_names("queues", names())?;
        let states = check_state_count(self.queues.iter().map(|queue| queue.capacity.0 as f64 + 1.0).product())?;
        let mut stride = states;
        let mut queues = Vec::new();
        for (index, queue) in self.queues.iter().enumerate() {
            let (Count(servers), Count(capacity)) = (queue.servers, queue.capacity);
            if servers > capacity {
                warnings.push(WarningKind::SuspectModel.warning(format!(
                    "queues.{index} has {servers} servers but a capacity of {capacity}, which counts those in \
                     service, so some servers never work"
                )));
            }
            let find = |(choice, name): (usize, &String)| {
                positions.get(name.as_str()).copied().ok_or_else(|| {
                    Error::input(format!("queues.{index}.overflow_to.{choice} is `{name}`, but no queue has that name"))
                        .with_help(suggestion(name, "queues", names()))
                })
            };
            stride /= capacity + 1;
            queues.push(Queue {
                name: queue.name.clone(),
                arrival_rate: queue.arrival_rate.0,
                overflow_rate: queue.overflow_rate.unwrap_or(queue.arrival_rate).0,
                service_rate: queue.service_rate.0,
                servers,
                capacity,
                overflow_to: queue.overflow_to.iter().enumerate().map(find).collect::<Result<_>>()?,
                stride,
            });
        }
        Ok(Network { queues, states })
    }
}

pub(crate) struct Network {
    queues: Vec<Queue>,
    states: usize,
}

struct Queue {
    name: String,
    arrival_rate: f64,
    overflow_rate: f64,
    service_rate: f64,
    servers: usize,
    capacity: usize,
    overflow_to: Vec<usize>,
    /// How far one more customer moves the state's index.
    stride: usize,
}

impl Queue {
    fn length(&self, state: usize) -> usize {
        // States fit in 32 bits, where division is quicker.
        (state as u32 / self.stride as u32 % (self.capacity as u32 + 1)) as usize
    }
}

impl Network {
    /// The first queue with room among those that `full` overflows to.
    fn relief(&self, full: &Queue, state: usize) -> Option<&Queue> {
        full.overflow_to.iter().map(|&other| &self.queues[other]).find(|other| other.length(state) < other.capacity)
    }
}

impl Model for Network {
    fn states(&self) -> usize {
        self.states
    }

    fn transitions(&self, state: usize, row: &mut Row) {
        for queue in &self.queues {
            let length = queue.length(state);
            if length > 0 {
                row.push(state - queue.stride, length.min(queue.servers) as f64 * queue.service_rate);
            }
            if length < queue.capacity {
                row.push(state + queue.stride, queue.arrival_rate);
            } else if let Some(relief) = self.relief(queue, state) {
                row.push(state + relief.stride, queue.overflow_rate);
            }
        }
    }

    fn levels(&self) -> Result<Levels> {
        Levels::uniform(self.states, self.queues[0].stride)
    }
}

impl Variables for Network {
    fn variable_names(&self) -> Vec<String> {
        self.queues.iter().map(|queue| queue.name.clone()).collect()
    }

    fn variable_values(&self, state: usize, values: &mut [i64]) {
        for (value, queue) in values.iter_mut().zip(&self.queues) {
            *value = queue.length(state) as i64;
        }
    }
}

const QUEUE_MEASURES: [&str; 5] =
    ["mean_customers", "full_probability", "loss_probability", "throughput", "utilization"];

/// Each queue's rewards in turn, then the rates at which the network loses customers and is offered them.
impl Rewards for Network {
    fn reward_count(&self) -> usize {
        self.queues.len() * QUEUE_MEASURES.len() + 2
    }

    fn reward_values(&self, state: usize, earned: &mut [f64]) {
        let (by_queue, overall) = earned.as_chunks_mut::<{ QUEUE_MEASURES.len() }>();
        for (earned, queue) in by_queue.iter_mut().zip(&self.queues) {
            let length = queue.length(state);
            let busy = length.min(queue.servers) as f64;
            let full = length == queue.capacity;
            let losing = f64::from(full && self.relief(queue, state).is_none());
            let utilization = busy / queue.servers.max(1) as f64;
            *earned = [length as f64, f64::from(full), losing, busy * queue.service_rate, utilization];
            overall[0] += losing * queue.arrival_rate;
            overall[1] += queue.arrival_rate;
        }
    }

    fn measures(&self) -> Vec<Measure> {
        let names = self.queues.iter().flat_map(|queue| QUEUE_MEASURES.map(|what| format!("{}.{what}", queue.name)));
        let mut measures = Measure::means(names);
        let lost = measures.len();
        measures.push(Measure::ratio("loss_probability", lost, lost + 1));
        measures
    }
}
