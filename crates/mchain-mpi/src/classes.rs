//! The chain's one closed class, found by searches that each rank continues through its own rows.

use std::collections::VecDeque;

use mchain::internal::Model;
use mchain::{Error, Result};

use crate::slab::Slab;
use crate::walk;

/// The closed class that every state leads to.
pub struct ClosedClass {
    /// A member that a walk visits often.
    pub busy_state: usize,
    /// Whether each owned state is a member. The others are transient.
    pub members: Vec<bool>,
}

/// Fails if there are several closed classes.
pub fn closed_class(slab: &Slab, model: &dyn Model) -> Result<ClosedClass> {
    let world = slab.world;
    let (source_starts, sources) = slab.generator.sources();
    let mut start = 0;
    loop {
        let pin = world.agree(walk::busiest(model, start))?;
        let ahead = search(slab, pin, |place| slab.generator.row(place).0, |marks| slab.deliver(|ghost| marks[ghost]));
        let behind = search(
            slab,
            pin,
            |place| &sources[source_starts[place]..source_starts[place + 1]],
            |marks| slab.fetch(&marks[slab.places()]).collect(),
        );
        let no_way_back = || slab.places().filter(|&place| behind[place] == UNREACHED);
        let escapes = no_way_back().filter(|&place| ahead[place] != UNREACHED);
        // The pin is transient. The farthest escape is likely to pass over the most classes on the way to a closed one.
        if let Some(farthest) = world.best(escapes.map(|place| (slab.state_at(place), ahead[place]))) {
            start = farthest;
            continue;
        }
        if let Some(stray) = world.best(no_way_back().map(|place| (slab.state_at(place), 0.0))) {
            return Err(several_classes(model, stray, pin));
        }
        let members = slab.places().map(|place| ahead[place] != UNREACHED).collect();
        return Ok(ClosedClass { busy_state: pin, members });
    }
}

const UNREACHED: f64 = -1.0;

/// For each place, the length of some path to it from `origin`. `exchange` brings the marks of the other ranks.
fn search<'a>(
    slab: &Slab,
    origin: usize,
    neighbours: impl Fn(usize) -> &'a [u32],
    exchange: impl Fn(&[f64]) -> Vec<(usize, f64)>,
) -> Vec<f64> {
    let mut marks = vec![UNREACHED; slab.generator.states()];
    let mut queue: VecDeque<_> = slab.place_of(origin).map(|place| (place, 0.0)).into_iter().collect();
    while slab.world.first(!queue.is_empty()).is_some() {
        while let Some((place, length)) = queue.pop_front() {
            if marks[place] == UNREACHED {
                marks[place] = length;
                let next = neighbours(place).iter().map(|&next| (next as usize, length + 1.0));
                queue.extend(next.filter(|&(next, _)| marks[next] == UNREACHED));
            }
        }
        let is_news = |&(place, length): &(usize, f64)| length != UNREACHED && marks[place] == UNREACHED;
        queue.extend(exchange(&marks).into_iter().filter(is_news));
    }
    marks
}

fn several_classes(model: &dyn Model, stray: usize, pin: usize) -> Error {
    let [stray, pin] = [stray, pin].map(|state| model.describe_state(state));
    Error::input(format!(
        "the chain has several closed classes, so the long run depends on the start: state {stray} never leads to \
         the class of state {pin}"
    ))
    .with_help("add transitions that join them, or pick one with `mchain solve --initial STATE`")
}
