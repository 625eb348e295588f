//! A chain of blocks with no top level.

use std::sync::Arc;

use mchain_core::memory::Budget;
use mchain_core::{Chain, Error, Result, WarningKind, check_state_count, text};

use super::Block;
use super::model::BlockChain;
use crate::measures::Measures;
use crate::unbounded::{Drift, Move, Repeats, SPARE_LEVELS, TAILS_IN_FIRST_CUT, Tower, Walk};

/// Tests the stability of blocks that repeat from level `repeating` on, and cuts them well above it.
pub(super) fn first_cut(
    blocks: Arc<[Block]>,
    repeating: usize,
    measures: Arc<Measures>,
    budget: Budget,
) -> Result<Chain> {
    let open_ended: Vec<_> = blocks.iter().filter(|block| block.last.is_none()).collect();
    let longest_step = open_ended.iter().map(|block| block.step.unsigned_abs() as usize).max().unwrap_or(0);
    // Laying out any cut this high checks that the sizes of all levels agree.
    let sample = BlockChain::new(blocks.clone(), repeating + 2 * longest_step, None, budget)?;
    let walk = Walk::new(sample.layout.states_of(repeating).len(), |phase, moves| {
        for block in &open_ended {
            moves.extend(block.rates[phase].iter().map(|&(to, rate)| Move { to, step: block.step, rate }));
        }
    });

    let (stable, unstable): (Vec<_>, Vec<_>) =
        walk.drifts(budget)?.into_iter().partition(|class| class.1.is_downward());
    let mut period = 1;
    for (class, _) in &stable {
        let own = walk.within(class).period().max(1);
        period = check_state_count(period as f64 * (own / num_integer::gcd(own, period as u64)) as f64)?;
    }
    let build = |tail: &Walk, floor: usize, repeats: Repeats| {
        let tail_length = tail.tail_length(budget)?.max(period as f64);
        let safe_top = floor as f64 + TAILS_IN_FIRST_CUT * tail_length + (longest_step + SPARE_LEVELS) as f64;
        let blocks = blocks.clone();
        // A cut moves the chain only by a multiple of the period. Otherwise it would join classes that never meet,
        // such as the odd and the even levels where every step is of two.
        let cut = move |top, budget| Ok(Arc::new(BlockChain::new(blocks.clone(), top, Some(period), budget)?) as _);
        let (safe_top, repeats) = (safe_top as usize, Some(repeats));
        Tower { cut: Box::new(cut), measures: measures.clone(), longest_step, safe_top, repeats }.first_cut(budget)
    };
    if unstable.is_empty() {
        // Phases that are passed only once can climb a step each, which no rate of decay shows.
        let passing = walk.phases() - stable.iter().map(|(class, _)| class.len()).sum::<usize>();
        let repeats = Repeats { first_level: repeating, walk: walk.clone(), covers: Box::new(|_| true) };
        return build(&walk, repeating + passing * walk.longest_rise(), repeats);
    }

    // A path that climbs this far among the repeating levels repeats a phase on its way up, so it can climb for ever.
    let ceiling = check_state_count(repeating as f64 + (walk.phases() + 1) as f64 * longest_step as f64)?;
    let reach = Reach::from_level_zero(
        &BlockChain::new(blocks.clone(), ceiling, None, budget)?,
        ceiling,
        longest_step,
        &walk,
        budget,
    )?;
    if let Some((class, drift)) = unstable.iter().find(|(class, _)| reach.high_phases[class[0]]) {
        return Err(refusal(*drift, repeating, (class.len() < walk.phases()).then_some(class[0])));
    }
    let reached = reach.states.clone();
    let covers = Box::new(move |state| reached.get(state) == Some(&true));
    let repeats = Repeats { first_level: ceiling + 1, walk: walk.confined_to(&reach.high_phases), covers };
    let tail = walk.reached_from((0..walk.phases()).filter(|&phase| reach.high_phases[phase]));
    let chain = build(&tail, ceiling, repeats)?;
    reach.start(chain.with_warnings([WarningKind::SuspectModel.warning(format!(
        "high levels do not drift down in phase {}, but the chain never gets there from level 0",
        unstable[0].0[0]
    ))]))
}

fn refusal(drift: Drift, repeating: usize, phase: Option<usize>) -> Error {
    let class = phase.map(|phase| format!(" and once in phase {phase},")).unwrap_or_default();
    drift
        .unstable(&format!("from level {repeating} on,{class} the level"))
        .with_help("lower the upward rates, raise the downward ones, or give `levels` a number")
}

/// Where a chain can go from level 0, or a little more.
struct Reach {
    /// The states up to the ceiling.
    states: Vec<bool>,
    /// The phases that it can have at levels however high.
    high_phases: Vec<bool>,
}

impl Reach {
    fn from_level_zero(
        cut: &BlockChain,
        ceiling: usize,
        longest_step: usize,
        walk: &Walk,
        budget: Budget,
    ) -> Result<Self> {
        let layout = &cut.layout;
        budget.require(9.0 * layout.states as f64, || format!("a chain of {} states", text::count(layout.states)))?;
        let (mut states, mut high_phases) = (vec![false; layout.states], vec![false; walk.phases()]);
        let mut pending: Vec<_> = layout.states_of(0).collect();
        states[layout.states_of(0)].fill(true);
        let mut low_phases = walk.phases();
        while let Some(state) = pending.pop().filter(|_| low_phases > 0) {
            let mut visit = |level, phase| {
                let next = layout.states_of(level).start + phase;
                if !std::mem::replace(&mut states[next], true) {
                    pending.push(next);
                }
            };
            cut.moves(state, |level, rates| {
                let phases = rates.iter().map(|&(phase, _)| phase);
                if level <= ceiling {
                    return phases.for_each(|phase| visit(level, phase));
                }
                // From above the ceiling, any phase that follows may come back down.
                for phase in walk.spread(phases, &mut high_phases) {
                    low_phases -= 1;
                    (ceiling - longest_step..=ceiling).for_each(|level| visit(level, phase));
                }
            });
        }
        Ok(Self { states, high_phases })
    }

    /// Starts `chain` in the closed class that level 0 leads to, if there is just one. The cut may have made others.
    fn start(&self, chain: Chain) -> Result<Chain> {
        let classes = chain.classes();
        let firsts = classes.closed().map(|class| class[0] as usize);
        match firsts.filter(|&state| self.states.get(state) == Some(&true)).collect::<Vec<_>>()[..] {
            [only] => chain.with_initial([(only, 1.0)]),
            _ => Ok(chain),
        }
    }
}
